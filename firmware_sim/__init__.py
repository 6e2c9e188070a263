"""Compiles the charger kernel for a chip, runs it in an emulator and counts what it costs."""

from typing import TYPE_CHECKING, Any

from .errors import ChipFault, FirmwareError
from .targets import BOARDS, TARGETS, Board

if TYPE_CHECKING:
    from .counting.foreign import Float64Warning, Measurement, measure

__all__ = [
    "BOARDS",
    "TARGETS",
    "Board",
    "ChipFault",
    "FirmwareError",
    "Float64Warning",
    "Measurement",
    "measure",
]


def __getattr__(name: str) -> Any:
    """`measure` brings in the emulators, which a run on the host does not need."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .counting import foreign

    return getattr(foreign, name)
