"""The part of a change of price that moves no charger, because each one's energy is fixed.

A charger trades energy only between slots that cost it about the same. So if all the slots at one level of
a bus's price rise together, nothing happens there until they reach the next level. To find that part, put a
bus's slots in order of price, join each to the next by a spring that is stiffer the closer they are, and
minimise over `idle`

    sum_t W_t (rise_t - idle_t)^2 + sum_k spring_k (idle_k+1 - idle_k)^2

With stiff springs throughout, `idle` is the mean rise. Arrays are (nodes, K), and `busy` lists the nodes
that have chargers.
"""

from math import sqrt
from typing import Any

from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.memory import at

_TINY = 1e-300
_STIFFEST = 1e3


@inlined
def _sort(ranking: Any, price: Any, slots: int) -> None:
    """Shell sort of slot numbers by price. Last round's order leaves little to move."""
    gap = 1
    while gap < slots // 12:
        gap = 3 * gap + 1
    while gap > 0:
        for k in range(gap, slots):
            slot, place = ranking[k], k
            while place >= gap and price[ranking[place - gap]] > price[slot]:
                ranking[place] = ranking[place - gap]
                place -= gap
            ranking[place] = slot
        gap //= 3


@compiled
def find_levels(
    busy: Any, chain: Any, weights: Any, prices: Any, motion: Any, blur: Any, moved: Any, rule: Any
) -> None:
    """Order each bus's slots by the first of `prices`, and factor its chain of springs.

    The second is where the prices would go with nothing idle. `moved` gets the root mean square of that
    move, or `memory` of what it was. Three things widen a level: `moves` of those moves, `drifts` of the
    difference in price that keeps the load in its `motion`, and the bus's `blur`. Between levels, a spring is
    still stiff enough to keep one from passing the next.
    """
    ranking, carry, scale, _ = chain
    (moves, drifts, memory, firmness), slots = rule, weights.shape[1]
    for j in busy:
        first = j * slots
        old, new, weight, order = (
            at(prices[0], first),
            at(prices[1], first),
            at(weights, first),
            at(ranking, first),
        )
        _sort(order, old, slots)
        total = squares = speeds = held = 0.0
        for t in range(slots):
            total, squares = total + weight[t], squares + weight[t] * (new[t] - old[t]) ** 2
            speeds += at(motion, first)[t] ** 2 / (weight[t] + _TINY)
        moved[j] = max(sqrt(squares / (total + _TINY)), memory * moved[j])
        reach = moves * moved[j] + drifts * sqrt(speeds / (total + _TINY)) + blur[j]
        for k in range(slots):
            spring = 0.0
            if k + 1 < slots:
                near = 1 / max(old[order[k + 1]] - old[order[k]], reach / _STIFFEST, _TINY)
                spring = total * near * (reach * (reach * near) + firmness * moved[j])
            held += weight[order[k]]
            inverse = 1 / (held + spring + _TINY)
            at(scale, first)[k], at(carry, first)[k] = inverse, spring * inverse
            held *= spring * inverse


@compiled
def allow_for_levels(
    busy: Any, chain: Any, weights: Any, prices: Any, idle: Any, expected: Any, w: Any, push: float
) -> None:
    """Find `idle` for the rise between the two `prices`, and set `w = expected + W idle`.

    `w` takes `idle` further by `push` times its last change, which speeds up an alternation with the dual
    step.
    """
    ranking, carry, scale, sums = chain
    slots = idle.shape[1]
    for j in busy:
        first = j * slots
        order, carried, weight = at(ranking, first), at(carry, first), at(weights, first)
        old, new, own = at(prices[0], first), at(prices[1], first), at(idle, first)
        pull = 0.0
        for k in range(slots):
            t = order[k]
            pull += weight[t] * (new[t] - old[t])
            sums[k] = pull * at(scale, first)[k]
            pull *= carried[k]
        level = 0.0
        for k in range(slots - 1, -1, -1):
            t, level = order[k], sums[k] + carried[k] * level
            at(w, first)[t] = at(expected, first)[t] + weight[t] * (level + push * (level - own[t]))
            own[t] = level
