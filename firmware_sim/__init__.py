"""Compiles the charger kernel for a chip, runs it in an emulator and counts what it costs."""

from .errors import ChipFault, FirmwareError
from .targets import BOARDS, TARGETS, Board

__all__ = ["BOARDS", "TARGETS", "Board", "ChipFault", "FirmwareError"]
