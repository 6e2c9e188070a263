"""The dual step on either kind of network: its memory, and the calls to `spmds_core.grid`."""

import numpy as np

from spmds_core.compiler.lanes import WIDTH
from spmds_core.grid import levels, tree_step
from spmds_core.grid.matrix_step import Seats, settle_matrix
from spmds_core.grid.slot_qp import VECTORS
from spmds_py.engine.memory import aligned
from spmds_py.engine.problem import Problem
from spmds_py.grid.network import Tree
from spmds_py.model.checks import Floats

from .levels import Alternation

_GAIN = 1e3  # a multiplier's gain, over the one that would just mend its row if no other took part
_FIRST_SEATS = 16


def _seats(size: int, nodes: int) -> Seats:
    indices = np.empty((2, size), np.int32)
    shapes = (3, size), (VECTORS, size), (size, size), (size, size), (4, nodes)
    return Seats(indices[0], indices[1], *map(np.empty, shapes))


class DualStep:
    """Finds the prices at which the load `w - weights * price` would keep to the limits of a problem."""

    def __init__(self, problem: Problem) -> None:
        network, slots, power_kw = problem.network, len(problem.base), problem.census.power_kw
        self.multipliers, self.load = np.zeros((network.size, slots)), np.zeros(slots)
        response = network.squared().apply(power_kw[:, None] / power_kw.sum())[:, 0]
        self.needed = (response > 0) & ~network.implied(problem.floor, problem.room)
        """The rows that can bind. The others' multipliers must stay zero."""
        self._gain = np.divide(_GAIN, response, out=np.zeros_like(response), where=self.needed)
        if isinstance(network, Tree):
            sizes = (network.nodes, tree_step.NODE_WORDS), (network.size, tree_step.ROW_WORDS)
            self._scratch = (
                *(aligned((*size, WIDTH), np.float64) for size in sizes),
                np.empty(network.nodes, np.uint8),
            )
        else:
            self._seats = _seats(_FIRST_SEATS, network.nodes)

    def _limits(self, problem: Problem, step: float) -> tuple[Floats, ...]:
        return problem.floor, problem.room, self.multipliers, self._gain / step, problem.tolerance

    def settle(self, problem: Problem, w: Floats, weights: Floats, step: float, price: Floats) -> None:
        """Overwrite `price`, `load` and `multipliers`."""
        network, base = problem.network, problem.priced_base
        limits = self._limits(problem, step)
        if isinstance(network, Tree):
            tree_step.settle_tree(network[:], base, w, weights, limits, price, self._scratch)
            self.load[:] = price[0]
        else:
            while not settle_matrix(network.entries, base, w, weights, limits, price, self.load, self._seats):
                self._seats = _seats(2 * len(self._seats.row), network.nodes)
        if problem.census.spill:  # what is put there is no load, so it raises no price
            self.load[-1] = price[:, -1] = base[-1]

    def alternate(self, problem: Problem, found: Alternation, turns: int, step: float) -> None:
        """Take turns to allow for the levels and to `settle`, until that changes little."""
        network, (_, _, weights, (_, price), _, _, w) = problem.network, found
        if isinstance(network, Tree):
            rest = problem.priced_base, self._limits(problem, step), self._scratch, problem.census.spill
            levels.alternate_on_tree(found, turns, network[:], *rest)
            self.load[:] = price[0]
            return
        first = 0.0
        for turn in range(turns):
            change = levels.allow_for_levels(*found, turn)
            if change <= levels.SETTLED * (first := first or change):
                return
            self.settle(problem, w, weights, step, price)
