"""The compiled, allocation-free kernels. The names here are the charger kernel's public interface."""

from .charger.kernel import (
    MAX_SLOTS,
    SCHEDULE,
    assess,
    finish,
    fold,
    init,
    receive,
    set_step,
    state_words,
    update,
)
from .charger.step import Status

__version__ = "0.1.0"

__all__ = [
    "MAX_SLOTS",
    "SCHEDULE",
    "Status",
    "assess",
    "finish",
    "fold",
    "init",
    "receive",
    "set_step",
    "state_words",
    "update",
]
