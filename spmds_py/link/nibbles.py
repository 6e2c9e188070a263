"""The bodies of replies: four bits a slot, without the opening zeros or the last byte's repeats.

>>> pack(np.array([0, 0, 3, 15, 15, 15, 15]))
(1, b'\\xf3\\xff')
>>> unpack(1, b"\\xf3\\xff", 7).tolist()
[0, 0, 3, 15, 15, 15, 15]
"""

import numpy as np
from numpy.typing import NDArray

from spmds_core.charger.wire import STEP_BIAS, TO_ZERO
from spmds_py.model.checks import Floats, Singles

Nibbles = NDArray[np.uint8]
STEPS_KW: Singles = ((np.arange(256, dtype=np.int32) + STEP_BIAS) << 21).view(np.float32)
"""What each `step` byte stands for."""
REACH = 7.4
"""A step is chosen so that the largest change is under this many."""
_HALVES = np.stack([np.arange(256) & 15, np.arange(256) >> 4], 1).astype(np.uint8)
_SIGNED = ((np.arange(16) ^ 8) - 8).astype(np.float32)


def unpack(skip: int, body: bytes, slots: int) -> Nibbles:
    whole = (bytes(skip) + body).ljust((slots + 1) // 2, body[-1:] or b"\0")
    return _HALVES.take(np.frombuffer(whole, np.uint8), 0).ravel()[:slots]


def pack(nibbles: NDArray[np.integer]) -> tuple[int, bytes]:
    """How many bytes to skip, and those to send."""
    even = np.append(nibbles, nibbles[-1:][: len(nibbles) % 2]).astype(np.uint8)
    whole = (even[::2] | even[1::2] << 4).tobytes()
    if not any(whole):
        return 0, b""
    skip = min(len(whole) - len(whole.lstrip(b"\0")), 255)
    return skip, whole[skip : len(whole.rstrip(whole[-1:])) + 1]


def changed(heard: Singles, step: int, nibbles: Nibbles) -> Singles:
    """A load after one LOAD frame, with the bits that its sender reckons."""
    load = heard + _SIGNED.take(nibbles) * STEPS_KW[step]
    load[nibbles == TO_ZERO] = 0
    return load


def step_for(largest_kw: float) -> int:
    return min(int(np.searchsorted(STEPS_KW, largest_kw / REACH, "right")), 255)


def change_to(load: Floats, heard: Singles) -> tuple[int, Nibbles]:
    """The step and the nibbles that bring `heard` nearest to `load`."""
    change = np.where(load == 0, 0, load - heard)
    step = step_for(np.abs(change).max())
    steps = np.clip(np.rint(change / STEPS_KW[step]), -7, 7).astype(np.int8) & 15
    return step, np.where((load == 0) & (heard != 0), TO_ZERO, steps).astype(np.uint8)
