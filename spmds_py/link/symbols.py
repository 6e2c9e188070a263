"""The bodies of replies: a symbol of a few bits a slot, less the opening zeros and the closing repeats.

>>> pack(np.array([0, 0, 3, 15, 15, 15, 15], np.uint8), 4)
(2, b'\\xf3')
>>> unpack(2, b"\\xf3", 4, 7).tolist()
[0, 0, 3, 15, 15, 15, 15]
"""

import numpy as np
from numpy.typing import NDArray

from spmds_core.charger.wire import STEP_BIAS
from spmds_py.model.checks import Floats, Singles

Symbols = NDArray[np.uint8]
STEPS_KW: Singles = ((np.arange(256, dtype=np.int32) + STEP_BIAS) << 21).view(np.float32)
"""What each `step` byte stands for."""
_WORTH = 1 << np.arange(8, dtype=np.uint8)


def unpack(skip: int, body: bytes, bits: int, slots: int) -> Symbols:
    stream = np.unpackbits(np.frombuffer(body, np.uint8), bitorder="little")
    count = max(min(len(stream) // bits, slots - skip), 0)
    symbols = np.zeros(slots, np.uint8)
    if count:
        symbols[skip : skip + count] = stream[: count * bits].reshape(count, bits) @ _WORTH[:bits]
        symbols[skip + count :] = symbols[skip + count - 1]
    return symbols


def pack(symbols: Symbols, bits: int) -> tuple[int, bytes]:
    """How many slots to skip, and the bytes to send."""
    changes = np.flatnonzero(np.diff(symbols.astype(int), prepend=0))
    if not len(changes):
        return 0, b""
    skip = min(int(changes[0]), 255)
    padded = np.append(symbols[skip:], symbols[-1:].repeat(8))
    stream = np.unpackbits(padded[:, None], 1, bits, "little")
    return skip, np.packbits(stream, bitorder="little").tobytes()[
        : ((changes[-1] + 1 - skip) * bits + 7) // 8
    ]


def reach(bits: int) -> float:
    """A step is chosen so that the largest change is under this many."""
    return 2.0 ** (bits - 1) - 0.6


def step_for(largest_kw: float, bits: int) -> int:
    return min(int(np.searchsorted(STEPS_KW, largest_kw / reach(bits), "right")), 255)


def changed(heard: Singles, step: int, symbols: Symbols, bits: int) -> Singles:
    """A load after one LOAD frame, with the bits that its sender reckons."""
    top = 1 << bits - 1
    load = heard + ((symbols ^ top).astype(np.float32) - top) * STEPS_KW[step]
    load[symbols == top] = 0
    return load


def change_to(load: Floats, heard: Singles, bits: int) -> tuple[int, Symbols]:
    """The step and the symbols that bring `heard` nearest to `load`."""
    top, change = 1 << bits - 1, np.where(load == 0, 0, load - heard)
    step = step_for(np.abs(change).max(), bits)
    steps = np.clip(np.rint(change / STEPS_KW[step]), 1 - top, top - 1).astype(int) % (2 * top)
    return step, np.where((load == 0) & (heard != 0), top, steps).astype(np.uint8)
