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
    busy: Any, price: Any, weights: Any, reach: Any, ranking: Any, carry: Any, scale: Any
) -> None:
    """Order each bus's slots, and factor its chain of springs into `carry` and `scale`.

    Prices that differ by a bus's `reach` are joined by a spring as stiff as all its weights together.
    """
    slots = price.shape[1]
    for j in busy:
        own, weight, order = at(price, j * slots), at(weights, j * slots), at(ranking, j * slots)
        _sort(order, own, slots)
        total = held = 0.0
        for t in range(slots):
            total += weight[t]
        for k in range(slots):
            closeness = 0.0
            if k + 1 < slots:
                closeness = min((reach[j] + _TINY) / (own[order[k + 1]] - own[order[k]] + _TINY), _STIFFEST)
            spring, held = total * closeness * closeness, held + weight[order[k]]
            inverse = 1 / (held + spring + _TINY)
            at(scale, j * slots)[k], at(carry, j * slots)[k] = inverse, spring * inverse
            held *= spring * inverse


@compiled
def allow_for_levels(
    busy: Any,
    chain: Any,
    weights: Any,
    prices: Any,
    idle: Any,
    expected: Any,
    w: Any,
    push: float,
    moved: Any,
) -> None:
    """Find `idle` for the rise between the two `prices`, and set `w = expected + W idle`.

    `w` takes `idle` further by `push` times its last change, which speeds up an alternation with the dual
    step. `moved` gets the root mean square of each bus's rise, less the idle part.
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
        level = squares = total = 0.0
        for k in range(slots - 1, -1, -1):
            t, level = order[k], sums[k] + carried[k] * level
            at(w, first)[t] = at(expected, first)[t] + weight[t] * (level + push * (level - own[t]))
            own[t], rest = level, new[t] - old[t] - level
            squares, total = squares + weight[t] * rest * rest, total + weight[t]
        moved[j] = sqrt(squares / (total + _TINY))
