"""Chooses the emulator for a core."""

from .calls import Caller
from .emulator import Chip
from .image import Image


def open_chip(image: Image, stack_bytes: int) -> Caller:
    """A chip that runs `image` on a stack of `stack_bytes`: in simavr for an AVR, or else in unicorn."""
    if image.target.avr:
        from .avr import AvrChip

        return AvrChip(image, stack_bytes)
    return Chip(image, stack_bytes)
