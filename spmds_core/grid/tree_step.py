"""The dual step on a tree, in time and memory that grow linearly with it however many limits bind.

The coordinator predicts that node j will draw `z_j = w_j - W_j price_j`. In each slot it seeks the prices at
which that prediction keeps to the limits:

    f_j = z_j + the children's f            v_j = v_parent + r_j f_j                 flows and drops
    mu_j = lambda_j + the children's mu     price_j = price_parent + r_j mu_j + gamma_j
    price_source = base + f_source

A row's multiplier (`lambda` of a voltage, `gamma` of a line) is its last one, moved by a large `gain` times
how far the row is past a bound, and stopped at zero. It is positive at the upper bound and negative at the
lower. With each multiplier's sign known all this is linear, and a subtree's `(f, mu)` is an affine function
of its parent's `(price, v)`. One sweep up makes those functions, and one down solves. Then the signs are
corrected and the sweeps repeat, which is Newton's method. Each SIMD lane holds one slot.
"""

from typing import Any

from spmds_core.compiler.doubles import DOUBLES, read, write
from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.lanes import WIDTH, any_lane, prefetch, select, spread
from spmds_core.compiler.memory import at, view

# A node's scratch. With its children summed, f = F - A price - B v and mu = M - B price + C v.
_F, _A, _PRICE, _M, _B, _C, _PRICE_BEFORE = range(7)
NODE_WORDS = 7
# A row's scratch: the multiplier whose sign is assumed, and the row's effect now and a turn before.
_GUESS, _EFFECT, _EFFECT_BEFORE = range(3)
ROW_WORDS = 3
# A node is held if it has a multiplier at or below it. At any other, M, B and C are zero and are not kept.
_UNSEEN, _OPEN, _HELD = range(3)
_AHEAD = 8  # nodes
_FULL_TURNS = 6  # Newton's full steps can cycle, so after these each goes only as far as it helps
_MAX_TURNS = 100
_HALVINGS = 30
_ROUNDING = 1e-9  # of a row's tolerance


@inlined
def _block(table: Any, row: int, block: Any) -> Any:
    first, count = block
    return read(at(table, row * table.shape[1] + first), count)


@inlined
def _bounds(limits: Any, row: int, block: Any) -> Any:
    floor, room = limits[0], limits[1]
    return _block(floor, row if len(floor) > 1 else 0, block), _block(room, row, block)


@inlined
def _multiplier(limits: Any, row: int, block: Any, effect: Any) -> Any:
    low, high = _bounds(limits, row, block)
    last, gain = _block(limits[2], row, block), at(limits[3], row)[0]
    up, down = last + gain * (effect - high), last + gain * (effect - low)
    return select(0.0 < up, up, select(down < 0.0, down, 0.0))  # noqa: SIM300  (lanes have no `>`)


@inlined
def _assumed(limits: Any, row: int, block: Any, guess: Any) -> Any:
    """`(offset, slope)`: the multiplier is `offset + slope * effect` while it has the sign of `guess`."""
    low, high = _bounds(limits, row, block)
    last, gain, idle = _block(limits[2], row, block), at(limits[3], row)[0], guess == 0.0
    return select(idle, 0.0, last - gain * select(guess < 0.0, low, high)), select(idle, 0.0, gain)


@inlined
def _open(own: Any, state: Any, j: int, w: Any, weights: Any, block: Any) -> None:
    """Start a node's sums from its own load, when a sweep first comes to it."""
    if state[j] == _UNSEEN:
        own[_F], own[_A], state[j] = _block(w, j, block), _block(weights, j, block), _OPEN


@inlined
def _hold(own: Any, state: Any, j: int) -> None:
    if state[j] == _OPEN:
        own[_M] = own[_B] = own[_C] = spread(0.0, own[_F])
        state[j] = _HELD


@inlined
def _fetch(table: Any, row: int, block: Any) -> None:
    """A block's rows are too far apart for the cache to see them coming."""
    for line in range(0, WIDTH + 1, 8):
        prefetch(view(at(table, row * table.shape[1] + block[0] + line), DOUBLES), 0)


@inlined
def _sweep_up(
    tree: Any, w: Any, weights: Any, limits: Any, block: Any, nodes: Any, rows: Any, state: Any
) -> None:
    parent, order, weight, lines, line_weight = tree
    gain = at(limits[3], 0)
    for j in range(len(parent)):
        state[j] = _UNSEEN
    _open(nodes, state, 0, w, weights, block)
    line = len(lines) - 1
    for k in range(len(order) - 1, -1, -1):
        j = order[k]
        up = at(parent, j)[0]
        own, above = at(nodes, j * NODE_WORDS), at(nodes, up * NODE_WORDS)
        row = len(parent) + line if line >= 0 and at(lines, line)[0] == j else 0
        line -= row > 0
        at_voltage = gain[j] > 0 and any_lane(_binds(rows[j * ROW_WORDS + _GUESS]))
        at_line = gain[row] > 0 and any_lane(_binds(rows[row * ROW_WORDS + _GUESS]))  # row 0 has no gain
        _fetch(w, j - _AHEAD, block)
        _fetch(weights, j - _AHEAD, block)
        _open(own, state, j, w, weights, block)
        _open(above, state, up, w, weights, block)
        f, a = own[_F], own[_A]
        if at_voltage or at_line or state[j] == _HELD:
            _hold(own, state, j)
            _hold(above, state, up)
            mu, b, c, r, stiff = own[_M], own[_B], own[_C], at(weight, j)[0], spread(0.0, f)
            if at_voltage:
                offset, slope = _assumed(limits, j, block, rows[j * ROW_WORDS + _GUESS])
                mu, c = mu + offset, c + slope
            if at_line:
                offset, slope = _assumed(limits, row, block, rows[row * ROW_WORDS + _GUESS])
                offset, stiff = line_weight * offset, line_weight * line_weight * slope
                f, mu = f - a * offset, mu - b * offset
            e = 1.0 + r * b
            shrink = 1.0 / (e * e + a * (stiff + r * r * c))
            f, mu = (e * f - r * a * mu) * shrink, ((e + a * stiff) * mu + (r * c - b * stiff) * f) * shrink
            a, b, c = a * shrink, (e * b + r * a * c) * shrink, (c + stiff * (a * c + b * b)) * shrink
            own[_F], own[_M], own[_A], own[_B], own[_C] = f, mu, a, b, c
            above[_M], above[_B], above[_C] = above[_M] + mu, above[_B] + b, above[_C] + c
        above[_F], above[_A] = above[_F] + f, above[_A] + a


@inlined
def _binds(multiplier: Any) -> Any:
    return (multiplier < 0.0) | (0.0 < multiplier)  # noqa: SIM300


@inlined
def _revise(limits: Any, row: int, block: Any, own: Any, effect: Any) -> Any:
    """Note a row's effect. Returns the multiplier that was assumed, and whether it turns out wrong."""
    own[_EFFECT] = effect
    if at(limits[3], row)[0] == 0:
        return spread(0.0, effect), False
    multiplier = _multiplier(limits, row, block, effect)
    if not any_lane(_binds(own[_GUESS]) | _binds(multiplier)):
        return multiplier, False
    offset, slope = _assumed(limits, row, block, own[_GUESS])
    assumed, allowed = offset + slope * effect, _ROUNDING * at(limits[3], row)[0] * at(limits[4], row)[0]
    turned = (own[_GUESS] * multiplier <= 0.0) & (
        (assumed + allowed < multiplier) | (multiplier + allowed < assumed)
    )
    own[_GUESS] = multiplier
    return assumed, any_lane(turned)


@inlined
def _sweep_down(
    tree: Any, base: Any, limits: Any, block: Any, nodes: Any, rows: Any, state: Any, prices: Any
) -> bool:
    """Solve for the prices. Returns whether any sign was assumed wrongly."""
    parent, order, weight, lines, line_weight = tree
    nodes[_PRICE] = (base + nodes[_F]) / (1.0 + nodes[_A])
    write(at(prices, block[0]), block[1], nodes[_PRICE])
    rows[_EFFECT] = spread(0.0, base)
    line, wrong = 0, False
    for j in order:
        own = at(nodes, j * NODE_WORDS)
        up, r = at(parent, j)[0], at(weight, j)[0]
        price, v = nodes[up * NODE_WORDS + _PRICE], rows[up * ROW_WORDS + _EFFECT]
        f = own[_F] - own[_A] * price
        if state[j] == _HELD:
            f, price = f - own[_B] * v, price + r * (own[_M] - own[_B] * price + own[_C] * v)
        wrong |= _revise(limits, j, block, at(rows, j * ROW_WORDS), v + r * f)[1]
        if line < len(lines) and at(lines, line)[0] == j:
            row, line = len(parent) + line, line + 1
            gamma, changed = _revise(limits, row, block, at(rows, row * ROW_WORDS), line_weight * f)
            price, wrong = price + line_weight * gamma, wrong | changed
        own[_PRICE] = price
        _fetch(prices, j + _AHEAD, block)
        _fetch(limits[1], j + _AHEAD, block)
        write(at(prices, j * prices.shape[1] + block[0]), block[1], price)
    return wrong


@compiled
def _shorten(base: Any, weights: Any, limits: Any, block: Any, node_scratch: Any, row_scratch: Any) -> None:
    """Go back along the last turn's step to where the primal objective is least, by halving."""
    nodes, rows = view(node_scratch, DOUBLES), view(row_scratch, DOUBLES)
    change = nodes[_PRICE] - nodes[_PRICE_BEFORE]  # of the total load
    slope, curve = nodes[_PRICE_BEFORE] * change, change * change
    for j in range(len(weights)):
        own = at(nodes, j * NODE_WORDS)
        change = own[_PRICE] - own[_PRICE_BEFORE]
        pull = _block(weights, j, block) * change
        slope, curve = slope + pull * own[_PRICE_BEFORE], curve + pull * change
    share, stride = spread(1.0, slope), 1.0
    for _ in range(_HALVINGS):
        rise = slope + share * curve
        for row in range(len(limits[1])):
            own = at(rows, row * ROW_WORDS)
            change = own[_EFFECT] - own[_EFFECT_BEFORE]
            rise = rise + change * _multiplier(limits, row, block, own[_EFFECT_BEFORE] + share * change)
        stride *= 0.5
        share = select(0.0 < rise, share - stride, select(share < 1.0, share + stride, share))  # noqa: SIM300
    share = select(
        share < 1.0, share + stride, share
    )  # just past the least, so that a sign there does change
    for j in range(len(weights)):
        own = at(nodes, j * NODE_WORDS)
        own[_PRICE] = own[_PRICE_BEFORE] + share * (own[_PRICE] - own[_PRICE_BEFORE])
    for row in range(len(limits[1])):
        own = at(rows, row * ROW_WORDS)
        own[_EFFECT] = own[_EFFECT_BEFORE] + share * (own[_EFFECT] - own[_EFFECT_BEFORE])
        own[_GUESS] = _multiplier(limits, row, block, own[_EFFECT])


@compiled
def settle_tree(tree: Any, base: Any, w: Any, weights: Any, limits: Any, price: Any, scratch: Any) -> None:
    """Overwrite `price` (nodes, K) and the multipliers.

    `limits` is (floor, room, multipliers, gain, tolerance). The first three are (rows, K), but `floor` may be
    one row for all. A row with no gain is left out, and its multipliers must be zero.
    The scratch is (nodes, NODE_WORDS, WIDTH) and (rows, ROW_WORDS, WIDTH), aligned, and a
    byte for each node.
    """
    node_scratch, row_scratch, state = scratch[0], scratch[1], at(scratch[2], 0)
    nodes, rows = view(node_scratch, DOUBLES), view(row_scratch, DOUBLES)
    multipliers, gain, slots = limits[2], at(limits[3], 0), len(base)
    for first in range(0, slots, WIDTH):
        count = min(slots - first, WIDTH)
        block = first, count
        for row in range(len(multipliers)):
            if gain[row] > 0:
                rows[row * ROW_WORDS + _GUESS] = _block(multipliers, row, block)
        for turn in range(_MAX_TURNS):
            if turn >= _FULL_TURNS:
                for j in range(len(w)):
                    nodes[j * NODE_WORDS + _PRICE_BEFORE] = nodes[j * NODE_WORDS + _PRICE]
                for row in range(len(multipliers)):
                    rows[row * ROW_WORDS + _EFFECT_BEFORE] = rows[row * ROW_WORDS + _EFFECT]
            _sweep_up(tree, w, weights, limits, block, nodes, rows, state)
            if not _sweep_down(tree, read(at(base, first), count), limits, block, nodes, rows, state, price):
                break
            if turn >= _FULL_TURNS:
                _shorten(base, weights, limits, block, node_scratch, row_scratch)
        for row in range(len(multipliers)):
            if gain[row] > 0:
                write(at(multipliers, row * slots + first), count, rows[row * ROW_WORDS + _GUESS])
