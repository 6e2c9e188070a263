"""A charger's state and its update, written once for one charger and for a block of lanes.

    price[t] = load[t] + sum_h coefficient[h] * row[h][t]
    rate    <- project(project(tau rate - alpha (max_kw price + rho rate)) / tau)

`state` points to `HEADER` words, then the rates, then the caps. `price` is scratch of `slots` words.
"""

from enum import IntEnum
from typing import Any

from numba import float32, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import (
    any_lane,
    clip,
    magnitude,
    prefetch,
    select,
    spread,
    tally,
    to_float,
    unless,
    within,
)
from spmds_core.compiler.memory import after, at

from .projection import ONE, RANGE, RUN, ZERO, project

# The header's words. The first four are int32, and only the one-charger kernel uses them.
SLOTS = 0
RECEIVED = 1  # load values of this round's broadcast that have arrived
SWEEPS = 2  # passes of the last update's searches
BLENDS = 3  # and its closing blends
NEED = 4
CAPACITY = 5  # sum(cap)
MAX_KW = 6
RHO = 7
KEEP = 8  # tau - alpha rho
GAIN = 9  # alpha max_kw
GROW = 10  # 1 / tau
SHIFT = 11  # two words: where each projection's search starts
HEADER = 13

_LEAST_NEED = float32(2.0**-40)  # less counts as none, which keeps subnormal numbers out of divisions
_OVERSHOOT = float32(1 + 2.0**-17)  # a need may pass the capacity by this factor: it is rounding


class Status(IntEnum):
    """What a kernel call returns. After any status above INEXACT the schedule is as it was."""

    OK = 0
    INEXACT = 1
    """The search used all its passes. The schedule is valid, but may not be the nearest one."""
    REFUSED = 2
    """The broadcast holds a value that is not finite, or that moves a rate by 2^32 or more."""
    BAD_SIZE = 3
    """A buffer is null or too short, or a count does not match the state."""
    BAD_VALUE = 4
    """A setting is not finite or is out of its range."""
    NOT_READY = 5
    """The state is null or not initialised, or this round's load has not all arrived."""
    TOO_MUCH_ENERGY = 6
    """The need is more than the caps allow."""


@inlined
def capacity_of(cap: Any, slots: int) -> Any:
    """`sum(cap)` in the projection's order, and whether every cap is in range."""
    total = part = spread(ZERO, cap[0])
    sound = spread(True, total)
    for t in range(slots):
        sound = sound & within(cap[t] + ZERO, RANGE)  # adding zero turns -0 into +0
        part = part + cap[t]
        if (t + 1) & (RUN - 1) == 0:
            total, part = total + part, spread(ZERO, total)
    return total + part, sound


@inlined
def can_meet(need: Any, capacity: Any) -> Any:
    return need <= capacity * _OVERSHOOT


@inlined
def start(state: Any, slots: int, cap: Any, capacity: Any, need: Any, max_kw: Any, rho: Any) -> None:
    """Fill the state. The first schedule is the same share of every cap, so it is already valid."""
    zero = spread(ZERO, need)
    need = select(within(_LEAST_NEED, magnitude(need)), clip(need, capacity), zero)
    share = select(within(zero, need), need / capacity, zero)
    rate, own_cap = at(state, HEADER), at(state, HEADER + slots)
    for t in range(slots):
        own_cap[t] = magnitude(cap[t])
        rate[t] = share * own_cap[t]
    state[NEED], state[CAPACITY], state[MAX_KW], state[RHO] = need, capacity, max_kw, rho
    state[KEEP] = state[GROW] = spread(ONE, need)
    state[GAIN] = state[SHIFT] = state[SHIFT + 1] = zero


@inlined
def tune(state: Any, alpha: Any, tau: Any) -> None:
    """Turn the step size and the shrink factor into the three factors that an update uses."""
    state[KEEP] = tau - alpha * state[RHO]
    state[GAIN] = alpha * state[MAX_KW]
    state[GROW] = spread(ONE / tau, alpha)


@inlined
def add_rows(price: Any, base: Any, slots: int, count: int, coefficients: Any, rows: Any) -> None:
    """`price = base + coefficients @ rows`, added in row order. `base` may be `price`.

    Four slots stay in registers while the rows go by, which halves the loads and stores.
    """
    like = price[0]
    for _ in range(int32(slots >> 2)):
        a, b = spread(base[0], like), spread(base[1], like)
        c, d = spread(base[2], like), spread(base[3], like)
        row = rows
        for h in range(count):
            weight = coefficients[h]
            a, b = a + weight * row[0], b + weight * row[1]
            c, d = c + weight * row[2], d + weight * row[3]
            row = at(row, slots)
        price[0], price[1], price[2], price[3] = a, b, c, d
        price, base, rows = at(price, 4), at(base, 4), at(rows, 4)
    for t in range(int32(slots & 3)):
        a = spread(base[t], like)
        row = at(rows, t)
        for h in range(count):
            a = a + coefficients[h] * row[0]
            row = at(row, slots)
        price[t] = a


@inlined
def descend(state: Any, slots: int, price: Any, listening: Any) -> Any:
    """Update the rates of the `listening` chargers from `price`, which is overwritten.

    Returns who accepted the price, whose search ran out of passes, and the sweeps and blends made.
    """
    rate, cap = at(state, HEADER), at(state, HEADER + slots)
    next_block = HEADER + 2 * slots  # a fleet fetches it meanwhile, or memory would idle through the search
    keep, gain = state[KEEP], state[GAIN]
    live, inexact = listening, unless(listening, listening)
    sweeps = blends = int32(0)
    shrinking = any_lane(within(ONE, state[GROW]))
    for stage in range(int32(1 + shrinking)):
        sound = spread(int32(0 - slots), keep)  # reaches zero if every target is in range
        target = price
        for t in range(slots):
            wanted = keep * rate[t] - gain * target[0]
            target[0] = wanted
            target = after(target)
            sound = tally(sound, magnitude(wanted), RANGE)
            prefetch(rate, next_block + t)
            prefetch(cap, next_block + t)
        live = live & (to_float(sound) == ZERO)
        if not any_lane(live):
            break
        state[SHIFT + stage], ran_out, more_sweeps, more_blends = project(
            rate, price, cap, slots, state[NEED], state[CAPACITY], state[SHIFT + stage], live
        )
        inexact, sweeps, blends = inexact | ran_out, int32(sweeps + more_sweeps), int32(blends + more_blends)
        keep, gain = state[GROW], spread(ZERO, gain)
    return live, inexact, sweeps, blends
