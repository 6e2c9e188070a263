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

from .tree_step import settle_tree

# What is kept of a bus: the least span of a level, a factor on the whole span, and its prices' recent move.
BLUR, WIDTH, _MOVED = range(3)
BUS_WORDS = 3
_MOVES = 2
_NARROWING, _WIDENING, _NARROWEST, _WIDEST = 0.8, 2.0, 0.03, 3.0
_TINY = 1e-300
SETTLED = 1e-3
"""The share of the first turn's change at which the alternation with the dual step may stop."""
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


@inlined
def _reach(
    bus: Any, weight: Any, old: Any, new: Any, motion: Any, last_rise: Any, slots: int
) -> tuple[float, float]:
    """The span of one level of price, and the sum of the weights. Updates `bus` and `last_rise`."""
    total = squares = last_squares = product = speeds = _TINY
    for t in range(slots):
        rise, last, last_rise[t] = new[t] - old[t], last_rise[t], new[t] - old[t]
        total, squares = total + weight[t], squares + weight[t] * rise * rise
        last_squares, product = last_squares + weight[t] * last * last, product + weight[t] * rise * last
        speeds += motion[t] * motion[t] / (weight[t] + _TINY)
    # Prices that keep on one way meet less answer than was predicted. Those that turn back meet more.
    cosine = product / (sqrt(squares) * sqrt(last_squares))
    bus[WIDTH] = min(
        max(bus[WIDTH] * (_NARROWING if cosine > 0.5 else _WIDENING if cosine < 0 else 1.0), _NARROWEST),
        _WIDEST,
    )
    bus[_MOVED] = max(sqrt(squares / total), bus[_MOVED] / 2)
    return bus[WIDTH] * (_MOVES * (bus[_MOVED] + sqrt(speeds / total)) + bus[BLUR]), total


@compiled
def find_levels(
    busy: Any, chain: Any, weights: Any, prices: Any, motion: Any, last_rise: Any, buses: Any
) -> None:
    """Order each bus's slots by the first of `prices`, and factor its chain of springs.

    The second is where the prices would go with nothing idle. A level spans a few such moves, and the
    differences in price that keep the load in its `motion`.
    """
    ranking, carry, scale, _ = chain
    slots = weights.shape[1]
    for j in busy:
        first, bus = j * slots, at(buses, j * BUS_WORDS)
        old, weight, order = at(prices[0], first), at(weights, first), at(ranking, first)
        reach, total = _reach(
            bus, weight, old, at(prices[1], first), at(motion, first), at(last_rise, first), slots
        )
        _sort(order, old, slots)
        held = 0.0
        for k in range(slots):
            spring = 0.0
            if k + 1 < slots:
                gap = max(old[order[k + 1]] - old[order[k]], reach / _STIFFEST, _TINY)
                spring = total * (reach / gap) ** 2
            held += weight[order[k]]
            inverse = 1 / (held + spring + _TINY)
            at(scale, first)[k], at(carry, first)[k] = inverse, spring * inverse
            held *= spring * inverse


@compiled
def allow_for_levels(
    busy: Any, chain: Any, weights: Any, prices: Any, idle: Any, expected: Any, w: Any, turn: int
) -> float:
    """Find `idle` for the rise between the two `prices`, and set `w = expected + W idle`.

    `w` takes `idle` further along its last change, by Nesterov's rule for this `turn` of an alternation with
    the dual step. Returns the weighted square of that change.
    """
    ranking, carry, scale, sums = chain
    slots, change, push = idle.shape[1], 0.0, turn / (turn + 3)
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
            change += weight[t] * (level - own[t]) ** 2
            own[t] = level
    return change


@compiled
def alternate_on_tree(
    levels: Any, turns: int, tree: Any, base: Any, limits: Any, scratch: Any, spill: bool
) -> None:
    """`DualStep.alternate` in one call: on a small site, a call costs more than a turn."""
    busy, chain, weights, prices, idle, expected, w = levels
    first = 0.0
    for turn in range(turns):
        change = allow_for_levels(busy, chain, weights, prices, idle, expected, w, turn)
        first = change if turn == 0 else first
        if change <= SETTLED * first:
            return
        settle_tree(tree, base, w, weights, limits, prices[1], scratch)
        if spill:
            prices[1][:, -1] = base[-1]
