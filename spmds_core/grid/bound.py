"""The chargers' part of the dual function, in float64: what proves a schedule optimal or a fleet too large.

    sum_i min { max_kw_i price[node_i] . u + rho/2 |u|^2  :  0 <= u <= cap_i,  sum(u) = need_i }

Each minimum is bounded from below through a multiplier on its energy sum. Any multiplier gives a true bound,
so the search for the best one affects only how tight the result is.
"""

from typing import Any

from spmds_core.compiler.jit import compiled, inlined, reordering
from spmds_core.compiler.memory import at

_MAX_PASSES = 60


@inlined
def _sort(ranking: Any, price: Any) -> None:
    """Shell sort of slot numbers by price. Neighbouring nodes rank alike, so there is little to move."""
    gap = 1
    while gap < len(ranking) // 60:
        gap = 3 * gap + 1
    while gap > 0:
        for k in range(gap, len(ranking)):
            slot, place = ranking[k], k
            while place >= gap and price[at(ranking, place - gap)[0]] > price[slot]:
                at(ranking, place)[0] = at(ranking, place - gap)[0]
                place -= gap
            at(ranking, place)[0] = slot
        gap //= 3


@reordering
def _respond(price: Any, cap: Any, slots: int, level: float, wear: float) -> tuple[float, float, float]:
    """Minimise `(price - level) . u + wear/2 |u|^2` over the box. Gives the value, `sum(u)`, its slope."""
    value = total = free = 0.0
    give = 1 / wear
    for t in range(slots):
        wanted = (level - price[t]) * give
        rate = wanted if wanted > 0.0 else 0.0
        rate = rate if rate < cap[t] else cap[t]
        value += rate * (0.5 * rate - wanted)
        total += rate
        free += 1.0 if rate == wanted else 0.0
    return value * wear, total, free * give


@inlined
def _least_cost(price: Any, ranking: Any, cap: Any, need: float, wear: float, slack: float) -> float:
    cost, left, level = 0.0, need, 0.0
    for slot in ranking:  # with no wear, the cheapest slots fill first
        level = price[slot]
        if cap[slot] >= left:
            break
        cost, left = cost + level * cap[slot], left - cap[slot]
    cost += level * left
    if wear * need * need <= slack:
        return cost

    low, high = level, level + wear * need
    level += wear * min(0.5 * need, 0.5)
    for _ in range(_MAX_PASSES):
        value, total, slope = _respond(price, cap, len(ranking), level, wear)
        cost = max(cost, value + level * need)
        low, high = (level, high) if total < need else (low, level)
        if abs(need - total) * (high - low) <= slack:
            break
        level += (need - total) / slope
        if not low < level < high:
            level = 0.5 * (low + high)
    return cost


@compiled
def least_fleet_cost(
    price: Any,
    by_node: Any,
    node: Any,
    max_kw: Any,
    need: Any,
    cap: Any,
    rho: float,
    slack: float,
    ranking: Any,
) -> float:
    """The sum above, or a lower bound within `slack` of it.

    `price` is (nodes, K), `by_node` lists the chargers node by node, and `ranking` is K integers of scratch.
    """
    slots = len(ranking)
    for t in range(slots):
        ranking[t] = t
    total, ranked = 0.0, -1
    for i in by_node:
        own_price = at(price, node[i] * slots)
        if node[i] != ranked:
            _sort(ranking, own_price)
            ranked = node[i]
        own_slack = slack / (len(node) * max_kw[i])
        total += max_kw[i] * _least_cost(
            own_price, ranking, at(cap, i * slots), need[i], rho / max_kw[i], own_slack
        )
    return total
