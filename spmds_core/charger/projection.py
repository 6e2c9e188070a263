"""Exact projection onto a charger's set: `0 <= rate <= cap` and `sum(rate) = need`.

The nearest such schedule to `target` is `clip(target - shift, 0, cap)` for one scalar `shift`. Its sum falls
piecewise linearly as the shift grows, so Newton's method lands on the shift as soon as it is on the right
piece. From last round's shift that takes one to three passes over the slots.

Every value here is a float32 or one float32 a charger. Buffers are pointers to `slots` values.
"""

from typing import Any

from numba import float32, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import (
    any_lane,
    clip,
    count_out,
    magnitude,
    may_be_outside,
    select,
    spread,
    to_bound,
    to_float,
    unless,
    within,
)
from spmds_core.compiler.memory import after, at

MAX_PASSES = 64
"""The most passes that one search makes."""
RANGE = float32(2.0**32)
"""Targets and caps must be smaller than this, which keeps every intermediate value finite."""
RUN = 64
"""Slots are summed in runs of this many, so that rounding does not grow with the horizon."""

ZERO = float32(0)
ONE = float32(1)
_FAR = float32(2.0**36)  # shifts of -_FAR and _FAR put every slot at its cap and at zero
_TOLERANCE = float32(2.0**-20)  # of the need
_CLOSE = float32(2.0**-17)  # of the need: sums this close differ by rounding alone
_ULP = float32(2.0**-23)


@inlined
def _sweep(rate: Any, target: Any, cap: Any, slots: int, shift: Any, live: Any) -> Any:
    """Write the rates at `shift`. Returns their sum, and how many are off their bounds (minus the slope)."""
    total = spread(ZERO, shift)
    free = spread(int32(slots), shift)
    left = slots
    while left > 0:
        run = int32(min(left, RUN))
        part = spread(ZERO, shift)
        for t in range(run):
            allowed, limit, target = target[0] - shift, cap[t], after(target)
            if may_be_outside(allowed, limit):
                free, allowed = count_out(free, allowed, limit), to_bound(allowed, limit)
            rate[t] = select(live, allowed, rate[t])
            part = part + allowed
        total = total + part
        rate, cap, left = at(rate, run), at(cap, run), int32(left - run)
    return total, free


@inlined
def _blend(rate: Any, target: Any, cap: Any, slots: int, low: Any, high: Any, weight: Any, live: Any) -> None:
    """Write the mix of the rates at two shifts. This meets a need that falls between two float32 shifts."""
    for t in range(slots):
        least = clip(target[t] - high, cap[t])
        most = clip(target[t] - low, cap[t])
        rate[t] = select(live, clip(least + weight * (most - least), cap[t]), rate[t])


@inlined
def project(
    rate: Any, target: Any, cap: Any, slots: int, need: Any, capacity: Any, shift: Any, live: Any
) -> Any:
    """Write the projection of `target` to `rate`, for the chargers that are `live`.

    Not checked: `abs(target) < RANGE`, `capacity = sum(cap)` and `0 <= need <= capacity`.

    Returns the shift (next time's first guess), whether the search ran out of passes, and the numbers of
    sweeps and of blends made. A search that runs out still meets the bounds and the need.
    """
    # The bracket: the rates sum to `above` at the shift `low`, and to `below` at `high`.
    low, above = spread(-_FAR, need), capacity
    high, below = spread(_FAR, need), spread(ZERO, need)
    stride = spread(float32(0.25), need)
    tolerance = need * _TOLERANCE

    wanting = ZERO < need  # noqa: SIM300  (lanes have no `>`)
    searching = live & wanting & (need < capacity)
    stuck = unless(live, searching)  # no choice to make: the blend gives all zeros or all caps
    sweeps = int32(0)
    while any_lane(searching) and sweeps < MAX_PASSES:
        total, free = _sweep(rate, target, cap, slots, shift, live)
        sweeps = int32(sweeps + 1)
        excess = total - need
        searching = searching & within(tolerance, magnitude(excess))
        if not any_lane(searching):
            break
        over = searching & within(need, total)
        under = unless(searching, over)
        low, above = select(over, shift, low), select(over, total, above)
        high, below = select(under, shift, high), select(under, total, below)

        slope = to_float(free)
        guess = shift + excess / slope
        lost = unless(searching, (low < guess) & (guess < high))
        if any_lane(lost):
            # Newton has no slope, moves less than a float32 can, or leaves the bracket.
            flat = slope == ZERO
            reach = magnitude(shift) * _ULP + select(flat, stride, ZERO)
            stride = select(lost & flat, stride * float32(8), stride)
            step = shift + select(over, reach, ZERO - reach)
            stepping = (flat | (guess == shift)) & (low < step) & (step < high)
            step = select(stepping, step, (low + high) * float32(0.5))
            guess = select(lost, step, guess)
            ended = unless(lost, (low < step) & (step < high) & (need * _CLOSE < above - below))
            stuck, searching = stuck | ended, unless(searching, ended)
        shift = select(searching, guess, shift)

    stuck = stuck | searching
    blending = any_lane(stuck)
    if blending:
        weight = select(wanting, (need - below) / (above - below), ZERO)
        _blend(rate, target, cap, slots, low, high, weight, stuck)
    return shift, searching, sweeps, int32(blending)
