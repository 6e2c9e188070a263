"""A charger's part of a proof: the most that it could save by changing its schedule, at the price in hand.

    regret = max over v of  cost(rate) - cost(v),      cost(u) = max_kw price . u + wear/2 |u|^2

where `v` keeps to the caps and has the same sum as `rate`. Take any `level` off every slot's marginal cost,
and the slots can be bounded one by one. So the search for a good level decides only how tight the bound is.

Every value here is a float32 or one float32 a charger.
"""

from typing import Any

from numba import float32, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import clip, magnitude, select, spread

from .projection import ONE, ZERO

_HALF = float32(0.5)
_FAR = float32(2.0**100)
_LEAST_WEAR = float32(2.0**-60)
_ROUNDING = float32(2.0**-24)  # of any float32


@inlined
def _least(a: Any, b: Any) -> Any:
    return select(a < b, a, b)


@inlined
def _most(a: Any, b: Any) -> Any:
    return select(a < b, b, a)


@inlined
def _freest_slot(rate: Any, cap: Any, price: Any, slots: int) -> Any:
    """The number, as a float, and the price of the slot that is furthest from its bounds."""
    widest = anchor = spread(ZERO, rate[0])
    anchor_price = price[0]
    for t in range(slots):
        width = _least(rate[t], cap[t] - rate[t])
        wider = widest < width
        widest, anchor = select(wider, width, widest), select(wider, float32(t), anchor)
        anchor_price = select(wider, price[t], anchor_price)
    return anchor, anchor_price


@inlined
def regret_of(
    rate: Any, cap: Any, price: Any, slots: int, max_kw: Any, wear: Any, error: Any, passes: int
) -> Any:
    """An upper bound on the regret, for any price within `error` of this one, and `|rate|^2`.

    The first pass tries the mean marginal cost of the slots that are off their bounds, which is the best
    level once the schedule has settled. If none is, it tries between the full slots and the empty ones. Each
    further pass halves the range in which the best one lies.
    """
    # Only differences of price matter, so one slot's price can be taken as exact, and as zero.
    anchor, anchor_price = _freest_slot(rate, cap, price, slots)
    zero = spread(ZERO, anchor)
    low = high = weighted = widths = squares = zero
    dearest_used, cheapest_left = spread(-_FAR, zero), spread(_FAR, zero)
    for t in range(slots):
        marginal = max_kw * (price[t] - anchor_price) + wear * rate[t]
        width = _least(rate[t], cap[t] - rate[t])
        weighted, widths, squares = weighted + width * marginal, widths + width, squares + rate[t] * rate[t]
        dearest_used = select(zero < rate[t], _most(dearest_used, marginal), dearest_used)
        cheapest_left = select(rate[t] < cap[t], _least(cheapest_left, marginal), cheapest_left)
        low, high = _least(low, marginal), _most(high, marginal)
    level = select(zero < widths, weighted / widths, _HALF * (dearest_used + cheapest_left))

    give = ONE / _most(wear, _LEAST_WEAR)
    anchor_doubt = max_kw * (error + error + _ROUNDING * magnitude(anchor_price))
    best = zero
    for turn in range(passes):
        regret = gained = zero
        shared_doubt = anchor_doubt + (_ROUNDING + _ROUNDING) * magnitude(level)
        for t in range(slots):
            marginal = max_kw * (price[t] - anchor_price) + wear * rate[t] - level
            doubt = select(
                anchor == float32(t), zero, shared_doubt + max_kw * _ROUNDING * magnitude(price[t])
            )
            less, more = (
                clip((doubt + marginal) * give, rate[t]),
                clip((doubt - marginal) * give, cap[t] - rate[t]),
            )
            by_less = less * (doubt + marginal - _HALF * wear * less)
            by_more = more * (doubt - marginal - _HALF * wear * more)
            regret = regret + _most(by_more, by_less)
            gained = gained + select(by_less < by_more, more, zero - less)
        best = regret if turn == int32(0) else _least(regret, best)
        high, low = select(zero < gained, level, high), select(zero < gained, low, level)
        level = _HALF * (low + high)
    return best, squares
