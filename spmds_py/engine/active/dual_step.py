"""The dual step on either kind of network: its memory, and the calls to `spmds_core.grid`."""

from collections.abc import Iterator

import numpy as np

from spmds_core.compiler.lanes import WIDTH
from spmds_core.grid import levels, tree_step
from spmds_core.grid.matrix_step import Seats, settle_matrix
from spmds_core.grid.slot_qp import VECTORS
from spmds_py.engine.chargers.host import aligned
from spmds_py.engine.problem import Problem
from spmds_py.grid.network import Tree
from spmds_py.model.checks import Floats

_GAIN = 1e5  # a multiplier's gain, over the one that would just mend its row if no other took part
_FIRST_SEATS = 16
_TURNS = 20  # between the dual step and the levels
_LEVEL_MOVES, _LEVEL_DRIFTS, _LEVEL_WEAR = 2, 6, 3  # what a level spans: see `find_levels`
_LEVEL_MEMORY = 0.5
_FIRMNESS = 1


def _seats(size: int, nodes: int) -> Seats:
    indices = np.empty((2, size), np.int32)
    shapes = (3, size), (VECTORS, size), (size, size), (size, size), (4, nodes)
    return Seats(indices[0], indices[1], *map(np.empty, shapes))


class DualStep:
    """Finds the prices at which the load `w - weights * price` would keep to the limits of a problem."""

    def __init__(self, problem: Problem, share: Floats) -> None:
        """`share` is each node's share of the fleet's power."""
        network, slots = problem.network, len(problem.base)
        self.multipliers, self.load = np.zeros((network.size, slots)), np.zeros(slots)
        response = network.squared().apply(share[:, None])[:, 0]
        self._gain = np.divide(_GAIN, response, out=np.zeros_like(response), where=response > 0)
        if isinstance(network, Tree):
            sizes = (network.nodes, tree_step.NODE_WORDS), (network.size, tree_step.ROW_WORDS)
            self._scratch = tuple(aligned((*size, WIDTH), np.float64) for size in sizes)
        else:
            self._seats = _seats(_FIRST_SEATS, network.nodes)

    def settle(self, problem: Problem, w: Floats, weights: Floats, step: float, price: Floats) -> None:
        """Overwrite `price`, `load` and `multipliers`."""
        network, base = problem.network, problem.priced_base
        limits = problem.floor, problem.room, self.multipliers, self._gain / step, problem.tolerance
        if isinstance(network, Tree):
            tree_step.settle_tree(network[:], base, w, weights, limits, price, *self._scratch)
            self.load[:] = price[0]
        else:
            while not settle_matrix(network.entries, base, w, weights, limits, price, self.load, self._seats):
                self._seats = _seats(2 * len(self._seats.row), network.nodes)
        if problem.census.spill:  # what is put there is no load, so it raises no price
            self.load[-1] = price[:, -1] = base[-1]


class Levels:
    """Takes out of a prediction the changes of price that move no charger. See `spmds_core.grid.levels`."""

    def __init__(self, problem: Problem) -> None:
        census, shape = problem.census, problem.census.plugged_kw.shape
        self._busy, self._moved = np.flatnonzero(census.chargers).astype(np.int32), np.zeros(shape[0])
        self._blur = _LEVEL_WEAR * problem.rho * census.chargers / np.maximum(census.power_kw, 1e-300)
        ranking = np.tile(np.arange(shape[1], dtype=np.int32), (shape[0], 1))
        self._chain = ranking, np.empty(shape), np.empty(shape), np.empty(shape[1])
        self._idle = np.zeros(shape)

    def predictions(
        self, motion: Floats, expected: Floats, weights: Floats, prices: tuple[Floats, Floats]
    ) -> Iterator[Floats]:
        """Ever better ones in place of `expected`. The caller settles the second of `prices` before each."""
        rule = float(_LEVEL_MOVES), float(_LEVEL_DRIFTS), float(_LEVEL_MEMORY), float(_FIRMNESS)
        levels.find_levels(self._busy, self._chain, weights, prices, motion, self._blur, self._moved, rule)
        w = expected.copy()
        for turn in range(_TURNS):  # Nesterov's momentum speeds up the alternation
            levels.allow_for_levels(
                self._busy, self._chain, weights, prices, self._idle, expected, w, turn / (turn + 3)
            )
            yield w
