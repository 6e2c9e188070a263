"""The `active` coordinator's exact dual step, in float64, with no matrix over the nodes.

With `W = step * plugged`, the coordinator predicts the chargers' load as `w - W * price`, where
`w = extrapolated load + W * last price` and `price = load + G' multipliers`. It picks the `load` and the
multipliers at which that prediction is consistent and meets `G z <= room`. Slot by slot, this is

    A = sum(W),   m = (base + sum(w)) / (1 + A),   c = G (w - W m) - room
    Q = G diag(W) G' - (G W)(G W)' / (1 + A)
    multipliers = argmin over y >= 0 of  1/2 y' Q y - c' y
    load = m - (G W)' multipliers / (1 + A)

Few limits bind, so each slot keeps a few *seats*: the rows that have been in play, and Q between them.
A sweep over the tree finds each slot's most broken row, and one more makes those rows' columns of Q.
"""

from typing import Any, NamedTuple

from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.memory import at

from .slot_qp import solve_slot
from .tree import apply_limits, transpose_limits

_ACCURACY = 0.01  # of a row's tolerance


class Seats(NamedTuple):
    """For K slots with M seats each."""

    taken: Any  # (K,) int32
    row: Any  # (K, M) int32
    multiplier: Any  # (K, M)
    gram: Any  # (K, M, M): G diag(plugged) G'
    chosen: Any  # (K, M) int32: the seats that bind
    factor: Any  # (K, M, M): the Cholesky factor of their part of Q
    factored: Any  # (K,) int32: how much of that stands. Zero it when the step changes
    q: Any  # (M, M) scratch
    vectors: Any  # (VECTORS, M) scratch


class Dual(NamedTuple):
    """The step's data and state. Arrays are (rows, K) unless marked; a node's values use its voltage row."""

    tolerance: Any  # (rows,)
    base: Any  # (K,)
    plugged: Any  # (nodes, K): the share of the fleet's power that may answer a change of price
    reach: Any  # G plugged
    all_plugged: Any  # (K,): plugged, summed over the nodes
    load: Any  # (K,)
    limit_price: Any  # G' multipliers
    last_kw: Any  # (nodes, K): the upload before this one
    w: Any  # (nodes, K)
    m: Any  # (K,)
    c: Any
    work: Any
    worst: Any  # (K,)
    entering: Any  # (K,) int32


@compiled
def predict(dual: Dual, node_kw: Any, step: float, momentum: float) -> None:
    """Take in a round's upload: set `w`."""
    nodes, slots = node_kw.shape
    load = at(dual.load, 0)
    for j in range(nodes):
        now, last, w = at(node_kw, j * slots), at(dual.last_kw, j * slots), at(dual.w, j * slots)
        plugged, price = at(dual.plugged, j * slots), at(dual.limit_price, j * slots)
        for t in range(slots):
            w[t] = now[t] + momentum * (now[t] - last[t]) + step * plugged[t] * (load[t] + price[t])
        for t in range(slots):
            last[t] = now[t]


@inlined
def _find_unpriced_effect(tree: Any, dual: Dual, step: float) -> None:
    """Set `m`, and `c` to the limits' effect if they had no price (the room is taken off later)."""
    nodes, slots = dual.w.shape
    m = at(dual.m, 0)
    for t in range(slots):
        m[t] = dual.base[t]
    for j in range(nodes):
        w = at(dual.w, j * slots)
        for t in range(slots):
            m[t] += w[t]
    for t in range(slots):
        m[t] /= 1 + step * dual.all_plugged[t]
    for j in range(nodes):
        c, w, plugged = at(dual.c, j * slots), at(dual.w, j * slots), at(dual.plugged, j * slots)
        for t in range(slots):
            c[t] = w[t] - step * plugged[t] * m[t]
    apply_limits(tree, dual.c)


@inlined
def _clear(values: Any) -> None:
    flat = at(values, 0)
    for k in range(values.size):
        flat[k] = 0.0


@compiled
def spread_multipliers(seats: Seats, multipliers: Any) -> None:
    """Write the seats' multipliers to a (rows, K) array."""
    _clear(multipliers)
    for t in range(len(seats.taken)):
        for i in range(seats.taken[t]):
            multipliers[seats.row[t, i], t] = seats.multiplier[t, i]


@compiled
def _solve_seated(dual: Dual, seats: Seats, room: Any, t: int, step: float) -> None:
    size, row, multiplier = seats.taken[t], seats.row[t], seats.multiplier[t]
    damping = step / (1 + step * dual.all_plugged[t])
    for i in range(size):
        seats.vectors[0, i] = dual.c[row[i], t] - room[row[i], t]
        seats.vectors[1, i] = _ACCURACY * dual.tolerance[row[i]]
        seats.vectors[2, i] = dual.reach[row[i], t]
    reach = seats.vectors[2]
    for i in range(size):
        for j in range(size):
            seats.q[i, j] = step * (seats.gram[t, i, j] - damping * reach[i] * reach[j])
    seats.factored[t] = solve_slot(
        seats.q, size, multiplier, seats.vectors, seats.chosen[t], seats.factor[t], seats.factored[t]
    )
    dual.load[t] = dual.m[t]
    for i in range(size):
        dual.load[t] -= damping * dual.reach[row[i], t] * multiplier[i]


@compiled
def _find_broken(tree: Any, dual: Dual, seats: Seats, room: Any, step: float) -> bool:
    """Price the multipliers, and set `entering` to each slot's most broken row that has no seat, or -1."""
    nodes, slots = dual.w.shape
    spread_multipliers(seats, dual.limit_price)
    transpose_limits(tree, dual.limit_price)
    load = at(dual.load, 0)
    for j in range(nodes):
        work, w = at(dual.work, j * slots), at(dual.w, j * slots)
        plugged, price = at(dual.plugged, j * slots), at(dual.limit_price, j * slots)
        for t in range(slots):
            work[t] = w[t] - step * plugged[t] * (load[t] + price[t])
    apply_limits(tree, dual.work)

    for t in range(slots):
        dual.worst[t], dual.entering[t] = _ACCURACY, -1
        for i in range(seats.taken[t]):
            dual.work[seats.row[t, i], t] = 0.0
    broken = False
    for r in range(len(room)):
        work, limit, tolerance = at(dual.work, r * slots), at(room, r * slots), dual.tolerance[r]
        over = 0
        for t in range(slots):
            over += work[t] - limit[t] > _ACCURACY * tolerance
        if over:
            broken = True
            for t in range(slots):
                if work[t] - limit[t] > dual.worst[t] * tolerance:
                    dual.worst[t], dual.entering[t] = (work[t] - limit[t]) / tolerance, r
    return broken


@inlined
def _free_seat(seats: Seats, t: int) -> int:
    """An empty seat, or else one whose row is not binding, or else -1."""
    if seats.taken[t] < seats.row.shape[1]:
        return seats.taken[t]
    for i in range(seats.taken[t]):
        if seats.multiplier[t, i] == 0:
            return i
    return -1


@compiled
def _make_columns(tree: Any, dual: Dual, seats: Seats) -> None:
    """Make the Gram matrix's column for one seat of each slot: `entering`, or none where that is -1."""
    slots = len(dual.load)
    _clear(dual.work)
    for t in range(slots):
        if dual.entering[t] >= 0:
            dual.work[seats.row[t, dual.entering[t]], t] = 1.0
    transpose_limits(tree, dual.work)
    work, plugged = at(dual.work, 0), at(dual.plugged, 0)
    for k in range(dual.plugged.size):
        work[k] *= plugged[k]
    apply_limits(tree, dual.work)
    for t in range(slots):
        seat = dual.entering[t]
        for i in range(seats.taken[t] if seat >= 0 else 0):
            seats.gram[t, seat, i] = seats.gram[t, i, seat] = dual.work[seats.row[t, i], t]


@inlined
def _seat_entering(dual: Dual, seats: Seats) -> bool:
    """Turn `entering` from rows into their seats. False, with nothing changed, if a slot has no seat."""
    for t in range(len(dual.load)):
        if dual.entering[t] >= 0 and _free_seat(seats, t) < 0:
            return False
    for t in range(len(dual.load)):
        if dual.entering[t] >= 0:
            seat = _free_seat(seats, t)
            seats.taken[t] = max(seats.taken[t], seat + 1)
            seats.row[t, seat], seats.multiplier[t, seat], dual.entering[t] = dual.entering[t], 0.0, seat
    return True


@compiled
def remake_columns(tree: Any, dual: Dual, seats: Seats) -> None:
    """Call when `plugged` or the seats were changed from outside. Frees the seats that do not bind."""
    most = 0
    for t in range(len(dual.load)):
        kept = 0
        for i in range(seats.taken[t]):
            if seats.multiplier[t, i] > 0:
                seats.row[t, kept], seats.multiplier[t, kept] = seats.row[t, i], seats.multiplier[t, i]
                kept += 1
        seats.multiplier[t, kept:] = 0.0
        seats.taken[t], seats.factored[t], most = kept, 0, max(most, kept)
    for seat in range(most):
        for t in range(len(dual.load)):
            dual.entering[t] = seat if seat < seats.taken[t] else -1
        _make_columns(tree, dual, seats)


@compiled
def settle(tree: Any, dual: Dual, seats: Seats, room: Any, step: float) -> bool:
    """Set `load`, the multipliers and `limit_price`. False means: call again with more seats."""
    _find_unpriced_effect(tree, dual, step)
    for t in range(len(dual.load)):
        _solve_seated(dual, seats, room, t, step)
    for _ in range(20 + 4 * seats.row.shape[1]):
        if not _find_broken(tree, dual, seats, room, step):
            return True
        if not _seat_entering(dual, seats):
            return False
        _make_columns(tree, dual, seats)
        for t in range(len(dual.load)):
            if dual.entering[t] >= 0:
                _solve_seated(dual, seats, room, t, step)
    _find_broken(tree, dual, seats, room, step)  # rounding has rows taking turns: these prices will do
    return True


@compiled
def list_binding(seats: Seats, place: Any, binding: Any, rows: Any) -> int:
    """Count the rows with a multiplier in some slot, and list them in `binding`, in rising order.

    If they fit in `rows` (H, K), their multipliers go there. `place` is scratch: an int32 for each row of G.
    """
    place[:] = -1
    for t in range(len(seats.taken)):
        for i in range(seats.taken[t]):
            if seats.multiplier[t, i] > 0:
                place[seats.row[t, i]] = 0
    count = 0
    for r in range(len(place)):
        if place[r] == 0:
            binding[count], place[r] = r, count
            count += 1
    if count <= len(rows):
        _clear(rows[:count])
        for t in range(len(seats.taken)):
            for i in range(seats.taken[t]):
                if seats.multiplier[t, i] > 0:
                    rows[place[seats.row[t, i]], t] = seats.multiplier[t, i]
    return count
