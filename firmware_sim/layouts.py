"""What a charger holds in RAM under each way of taking a broadcast."""

import numpy as np
from numpy.typing import NDArray

from spmds_core import state_words
from spmds_core.charger.agent_state import agent_words

from .errors import FirmwareError

LAYOUTS = ("full", "reduced", "streamed", "active")
_BUFFERED = ("full", "reduced")
LINK_BUFFER_BYTES = 8
"""What an agent is counted as having for each direction: one CAN frame. One byte would do."""


def is_streamed(layout: str) -> bool:
    """Whether rows are folded into the price as they arrive, and so are never held."""
    if layout not in LAYOUTS:
        raise FirmwareError(f"layout: {layout!r} is not one of {', '.join(LAYOUTS)}")
    return layout not in _BUFFERED


def buffer_words(layout: str, slots: int, rows: int) -> dict[str, int]:
    """The float32 length of each buffer that a charger with room for `rows` rows must own."""
    broadcast = {} if is_streamed(layout) else {"load": slots, "rows": rows * slots}
    return {"state": state_words(slots), "coefficients": rows} | broadcast


def allocate(layout: str, slots: int, rows: int) -> dict[str, NDArray[np.float32]]:
    """Those buffers, on the host."""
    return {name: np.zeros(words, np.float32) for name, words in buffer_words(layout, slots, rows).items()}


def buffer_bytes(layout: str, slots: int, rows: int) -> int:
    """Their bytes, from the sizes alone. Peak RAM is this plus the stack."""
    return sum(buffer_words(layout, slots, rows).values()) * np.dtype(np.float32).itemsize


def agent_bytes(slots: int, rows: int) -> int:
    """The whole agent's state and link buffers. Peak RAM is this plus the stack."""
    return agent_words(slots, rows) * np.dtype(np.float32).itemsize + 2 * LINK_BUFFER_BYTES
