"""One charger's kernel: what runs on the chip, in C and in a user's own `@njit` code.

Buffers are C-contiguous float32 arrays, or pointers on a chip. The caller owns them all:

    state           state_words(K)   kept between rounds; the K rates start at `state[SCHEDULE]`
    coefficients    H                this charger's weight on each row
    load, rows      K, H * K         the broadcast; only `update` needs it held whole

A round is `update`, or `receive`, then `fold` for each row, then `finish`. Both ways give the same bits.
`assess` may come before `finish`, or in its place. Every call returns a `Status`.
Rates are shares of `max_kw`; the need is their sum over the slots.

>>> import numpy as np
>>> state, none = np.zeros(state_words(3), np.float32), np.zeros(0, np.float32)
>>> init(state, state.size, 3, np.ones(3, np.float32), 1.5, 7.0, 0.0), set_step(state, 1.0, 1.0)
(0, 0)
>>> update(state, 3, np.array([3, 1, 2], np.float32), 0, none, none)
0
>>> state[SCHEDULE : SCHEDULE + 3].tolist()
[0.0, 1.0, 0.5]
"""

from typing import Any

from numba import float32, int32

from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.lanes import magnitude, within
from spmds_core.compiler.memory import at, holds, view

from .projection import MAX_PASSES, ONE, RANGE, ZERO
from .regret import regret_of
from .step import (
    BLENDS,
    HEADER,
    MAX_KW,
    RECEIVED,
    SLOTS,
    SWEEPS,
    Status,
    add_rows,
    can_meet,
    capacity_of,
    descend,
    start,
    tune,
)

SCHEDULE = HEADER
"""Where the rates start in the state. Read them at any time; overwrite them to start from a guess."""
WORDS_PER_SLOT = 3
"""A rate, a cap and a price."""
MAX_SLOTS = 16384
_INFINITE = float32(2.0**127)
_LEAST_TAU = float32(2.0**-10)


def state_words(slots: int) -> int:
    """The length of one charger's state, in float32 words."""
    return HEADER + WORDS_PER_SLOT * slots


@inlined
def _slots(state: Any) -> Any:
    """The state's number of slots, or 0 if it is not an initialised state."""
    if not holds(state, HEADER):
        return int32(0)
    slots = view(state, int32)[SLOTS]
    return slots if 0 < slots <= MAX_SLOTS and holds(state, HEADER + WORDS_PER_SLOT * slots) else int32(0)


@inlined
def _price(state: Any, slots: int) -> Any:
    return at(at(at(state, HEADER), slots), slots)


@inlined
def _in_range(value: Any) -> Any:
    return within(value + ZERO, RANGE)


@compiled
def init(state: Any, words: int, slots: int, cap: Any, need: float, max_kw: float, rho: float) -> int:
    """Start a charging session in a state of `words` words, with a valid flat schedule.

    `cap` is the highest rate in each slot: 1 when plugged in, 0 when not. `rho` is the wear term's weight.
    """
    if not (0 < slots <= MAX_SLOTS and words >= int32(HEADER + WORDS_PER_SLOT * slots)):
        return int32(Status.BAD_SIZE.value)
    if not (holds(state, words) and holds(cap, slots)):
        return int32(Status.BAD_SIZE.value)
    capacity, sound = capacity_of(at(cap, 0), int32(slots))
    if not (sound and _in_range(float32(need)) and _in_range(float32(max_kw)) and _in_range(float32(rho))):
        return int32(Status.BAD_VALUE.value)
    if not can_meet(float32(need), capacity):
        return int32(Status.TOO_MUCH_ENERGY.value)
    start(at(state, 0), int32(slots), at(cap, 0), capacity, float32(need), float32(max_kw), float32(rho))
    header = view(state, int32)
    header[SLOTS], header[RECEIVED], header[SWEEPS], header[BLENDS] = slots, 0, 0, 0
    return int32(Status.OK.value)


@compiled
def set_step(state: Any, alpha: float, tau: float) -> int:
    """Set the step size `alpha >= 0` and the shrink factor `0.001 <= tau <= 1`. Both last until changed."""
    if _slots(state) == 0:
        return int32(Status.NOT_READY.value)
    if not (_in_range(float32(alpha)) and _LEAST_TAU <= float32(tau) <= ONE):
        return int32(Status.BAD_VALUE.value)
    tune(at(state, 0), float32(alpha), float32(tau))
    return int32(Status.OK.value)


@compiled
def receive(state: Any, first: int, count: int, values: Any) -> int:
    """Take `load[first : first + count]`. Pieces come in order, and `first = 0` opens a new round."""
    slots = _slots(state)
    if slots == 0:
        return int32(Status.NOT_READY.value)
    if not (0 <= first <= slots and 0 <= count <= int32(slots - first) and holds(values, count)):
        return int32(Status.BAD_SIZE.value)
    header = view(state, int32)
    if first != 0 and first != header[RECEIVED]:
        return int32(Status.NOT_READY.value)
    source = at(values, 0)
    add_rows(at(_price(state, slots), first), source, int32(count), int32(0), source, source)
    header[RECEIVED] = first + count
    return int32(Status.OK.value)


@compiled
def fold(state: Any, first: int, count: int, values: Any, coefficient: float) -> int:
    """Add `coefficient * row[first : first + count]` to the price. Rows come in order, after the load."""
    slots = _slots(state)
    if slots == 0 or view(state, int32)[RECEIVED] != slots:
        return int32(Status.NOT_READY.value)
    if not (0 <= first <= slots and 0 <= count <= int32(slots - first) and holds(values, count)):
        return int32(Status.BAD_SIZE.value)
    price, row = at(_price(state, slots), first), at(values, 0)
    for t in range(int32(count)):
        price[t] = price[t] + float32(coefficient) * row[t]
    return int32(Status.OK.value)


@compiled
def finish(state: Any) -> int:
    """Close the round: update the schedule from the price that was received and folded."""
    slots = _slots(state)
    if slots == 0 or view(state, int32)[RECEIVED] != slots:
        return int32(Status.NOT_READY.value)
    accepted, inexact, sweeps, blends = descend(at(state, 0), slots, _price(state, slots), True)
    header = view(state, int32)
    header[RECEIVED], header[SWEEPS], header[BLENDS] = 0, sweeps, blends
    if not accepted:
        return int32(Status.REFUSED.value)
    return int32(Status.INEXACT.value if inexact else Status.OK.value)


@compiled
def update(state: Any, slots: int, load: Any, count: int, coefficients: Any, rows: Any) -> int:
    """A whole round from a broadcast held in memory: the load, and `count` rows of `slots` values."""
    known = _slots(state)
    if known == 0:
        return int32(Status.NOT_READY.value)
    if slots != known or count < 0 or not holds(load, slots):
        return int32(Status.BAD_SIZE.value)
    if count > 0 and not (holds(coefficients, count) and holds(rows, count * slots)):
        return int32(Status.BAD_SIZE.value)
    add_rows(_price(state, known), at(load, 0), known, int32(count), at(coefficients, 0), at(rows, 0))
    view(state, int32)[RECEIVED] = known
    return finish(state)


@compiled
def assess(state: Any, wear: float, error: float, passes: int, findings: Any) -> int:
    """This charger's part of a proof, at the price that was received and folded. The state is not changed.

    `findings[0]` gets the most that another schedule could save, with `wear` in place of `rho`, at any price
    within `error` of that one. `findings[1]` gets the sum of the rates' squares. One of the `passes` will do
    for a schedule that has settled at this price, and 26 give the tightest bound for any other.
    """
    slots = _slots(state)
    if slots == 0 or view(state, int32)[RECEIVED] != slots:
        return int32(Status.NOT_READY.value)
    if not (0 < passes <= MAX_PASSES and holds(findings, 2)):
        return int32(Status.BAD_SIZE.value)
    if not (_in_range(float32(wear)) and _in_range(float32(error))):
        return int32(Status.BAD_VALUE.value)
    rate, price = at(state, HEADER), _price(state, slots)
    regret, squares = regret_of(
        rate, at(rate, slots), price, slots, state[MAX_KW], float32(wear), float32(error), int32(passes)
    )
    if not within(magnitude(regret), _INFINITE):
        return int32(Status.REFUSED.value)
    findings[0], findings[1] = regret, squares
    return int32(Status.OK.value)
