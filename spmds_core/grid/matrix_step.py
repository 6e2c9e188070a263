"""The dual step of `tree_step`, for limits that are the rows of a dense matrix G. Slot by slot:

    A = sum(W),   m = (base + sum(w)) / (1 + A),   c = G (w - W m) - bound
    Q = G diag(W) G' - (G W)(G W)' / (1 + A)
    multipliers = argmin of  1/2 y' Q y - c' y,  each with the sign of its bound
    load = m - (G W)' multipliers / (1 + A)

Few limits bind, so only some rows have a *seat* in that problem: those with a multiplier, and then, one at a
time, the most broken one. A row at its lower bound is seated with its sign turned.
"""

from typing import Any, NamedTuple

from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.memory import at

from .slot_qp import solve_slot
from .weighing import inner

_ACCURACY = 1e-3  # of a row's tolerance


class Seats(NamedTuple):
    """Scratch for M seats."""

    row: Any  # (M,) int32
    chosen: Any  # (M,) int32
    seated: Any  # (3, M): each seat's sign, multiplier and G W
    vectors: Any  # (VECTORS, M)
    q: Any  # (M, M)
    factor: Any  # (M, M)
    by_node: Any  # (4, nodes)


@inlined
def _seat(matrix: Any, seats: Seats, size: int, row: int, sign: float, bound: float, damping: float) -> None:
    """Add a row's entries to Q and c. `by_node` holds W and the load that would be drawn with no limits."""
    nodes, own = matrix.shape[1], at(matrix, row * matrix.shape[1])
    weights, unpriced, weighted = at(seats.by_node[0], 0), at(seats.by_node[1], 0), at(seats.by_node[2], 0)
    for j in range(nodes):
        weighted[j] = sign * own[j] * weights[j]
    signs, reach = seats.seated[0], seats.seated[2]
    seats.row[size], signs[size], reach[size] = row, sign, sign * inner(own, weights, nodes)
    seats.vectors[0, size] = sign * (inner(own, unpriced, nodes) - bound)
    for i in range(size + 1):
        gram = signs[i] * inner(at(matrix, seats.row[i] * nodes), weighted, nodes)
        seats.q[i, size] = seats.q[size, i] = gram - damping * reach[i] * reach[size]


@inlined
def _most_broken(matrix: Any, limits: Any, t: int, drawn: Any) -> tuple[int, float]:
    """Of the rows whose multiplier is zero, and its sign; or -1."""
    floor, room, multipliers, _, tolerance = limits
    nodes, worst, entering, sign = matrix.shape[1], _ACCURACY, -1, 0.0
    for row in range(len(matrix)):
        if multipliers[row, t] == 0:
            effect = inner(at(matrix, row * nodes), drawn, nodes)
            over, under = effect - room[row, t], floor[row if len(floor) > 1 else 0, t] - effect
            if max(over, under) > worst * tolerance[row]:
                worst, entering, sign = max(over, under) / tolerance[row], row, 1.0 if over > under else -1.0
    return entering, sign


@compiled
def settle_matrix(
    matrix: Any, base: Any, w: Any, weights: Any, limits: Any, price: Any, load: Any, seats: Seats
) -> bool:
    """As `settle_tree`. False means: call again with more seats."""
    floor, room, multipliers, gain, tolerance = limits
    nodes, by_node, signs, sizes = len(w), seats.by_node, seats.seated[0], seats.seated[1]
    for t in range(len(base)):
        total, responsive = base[t], 1.0
        for j in range(nodes):
            total, responsive = total + w[j, t], responsive + weights[j, t]
        damping = 1 / responsive
        for j in range(nodes):
            by_node[0, j], by_node[1, j] = weights[j, t], w[j, t] - weights[j, t] * total * damping

        size = factored = 0
        waiting, row, sign = 0, -1, 0.0
        for _ in range(len(matrix) + 4 * len(signs) + 20):
            while waiting < len(matrix) and multipliers[waiting, t] == 0:
                waiting += 1
            if waiting < len(matrix):
                row, sign, waiting = waiting, 1.0 if multipliers[waiting, t] > 0 else -1.0, waiting + 1
            else:
                factored = solve_slot(
                    seats.q, size, sizes, seats.vectors, seats.chosen, seats.factor, factored
                )
                load[t] = (total - inner(at(seats.seated[2], 0), at(sizes, 0), size)) * damping
                own_price, drawn = at(by_node[3], 0), at(by_node[2], 0)
                by_node[3] = load[t]
                for i in range(size):
                    multipliers[seats.row[i], t] = 0.0
                for i in range(size):
                    multipliers[seats.row[i], t] += signs[i] * sizes[i]
                    entries = at(matrix, seats.row[i] * nodes)
                    for j in range(nodes):
                        own_price[j] += signs[i] * sizes[i] * entries[j]
                for j in range(nodes):
                    price[j, t], drawn[j] = own_price[j], w[j, t] - weights[j, t] * own_price[j]
                row, sign = _most_broken(matrix, limits, t, drawn)
                for i in range(size):
                    row = -1 if seats.row[i] == row and signs[i] == sign else row  # rounding: it has its seat
                if row < 0:
                    break
            if size == len(signs):
                return False
            bound = room[row, t] if sign > 0 else floor[row if len(floor) > 1 else 0, t]
            _seat(matrix, seats, size, row, sign, bound, damping)
            sizes[size], seats.vectors[1, size] = abs(multipliers[row, t]), _ACCURACY * tolerance[row] / 2
            # The same pull toward the last multiplier as on a tree, which keeps Q regular.
            pull = 1 / max(gain[row], 1e-300)
            seats.q[size, size] += pull
            seats.vectors[0, size] += pull * sizes[size]
            size += 1  # noqa: SIM113
    return True
