"""The memory of `spmds_core.grid.dual_step`, and the calls to it."""

import numpy as np

from spmds_core.grid import dual_step
from spmds_core.grid.slot_qp import VECTORS
from spmds_core.grid.tree import apply_limits
from spmds_core.grid.weighing import mean_prices
from spmds_py.engine.problem import Problem
from spmds_py.model.checks import Floats, Indices, Singles

_FIRST_SEATS = 8


def _empty_seats(slots: int, size: int) -> dual_step.Seats:
    return dual_step.Seats(
        taken=np.zeros(slots, np.int32),
        row=np.zeros((slots, size), np.int32),
        multiplier=np.zeros((slots, size)),
        gram=np.zeros((slots, size, size)),
        chosen=np.empty((slots, size), np.int32),
        factor=np.empty((slots, size, size)),
        factored=np.zeros(slots, np.int32),
        q=np.empty((size, size)),
        vectors=np.empty((VECTORS, size)),
    )


class ExactStep:
    """`plugged` (nodes, K) is the share of the fleet's power that may answer a change of price."""

    def __init__(self, problem: Problem, plugged: Floats) -> None:
        tree, slots = problem.tree, len(problem.base)
        self._tree, self.plugged, self.load = tree, plugged, problem.base.copy()
        self._dual = dual_step.Dual(
            tolerance=problem.tolerance,
            base=problem.base,
            plugged=plugged,
            reach=tree.apply(plugged),
            all_plugged=plugged.sum(0),
            load=self.load,
            limit_price=np.zeros((tree.size, slots)),
            last_kw=np.zeros((tree.nodes, slots)),
            w=np.empty((tree.nodes, slots)),
            m=np.empty(slots),
            c=np.empty((tree.size, slots)),
            work=np.empty((tree.size, slots)),
            worst=np.empty(slots),
            entering=np.empty(slots, np.int32),
        )
        self._seats = _empty_seats(slots, _FIRST_SEATS)
        self._place, self._binding = np.empty((2, tree.size), np.int32)

    def take(self, node_kw: Floats, room: Floats, step: float, momentum: float, refinements: int) -> None:
        """Move the prices for this upload.

        A charger's energy is fixed, so it ignores its price's mean. Each of the `refinements` takes more of
        that out of the prediction, by an accelerated alternation between the means and the slots.
        """
        self._seats.factored.fill(0)
        dual_step.predict(self._dual, node_kw, step, momentum)
        if not refinements:
            self._settle(room, step)
            return
        before = self._mean_price()
        scratch = self._dual.work[: self._tree.nodes]
        applied = last = np.zeros_like(before)
        self._settle(room, step)
        for turn in range(refinements):
            rise = self._mean_price() - before
            ahead = rise + turn / (turn + 3) * (rise - last)
            self._dual.w[:] += np.multiply(step * (ahead - applied), self.plugged, out=scratch)
            applied, last = ahead, rise
            self._settle(room, step)

    def _settle(self, room: Floats, step: float) -> None:
        while not dual_step.settle(self._tree, self._dual, self._seats, room, step):
            old, size = self._seats, self._seats.row.shape[1]
            self._seats = seats = _empty_seats(len(self.load), 2 * size)
            seats.taken[:], seats.gram[:, :size, :size] = old.taken, old.gram
            seats.row[:, :size], seats.multiplier[:, :size] = old.row, old.multiplier

    def _mean_price(self) -> Floats:
        means = np.empty(self._tree.nodes)
        mean_prices(self._dual.limit_price, self.load, self.plugged, means)
        return means[:, None]

    def reweigh(self, memory: float, least: Floats) -> None:
        """Let `plugged` fade by the factor `memory`, but not below `least`."""
        dual = self._dual
        self.plugged *= memory
        dual.reach[: self._tree.nodes] = np.maximum(self.plugged, least, out=self.plugged)
        apply_limits(self._tree, dual.reach)
        self.plugged.sum(0, out=dual.all_plugged)
        dual_step.remake_columns(self._tree, dual, self._seats)

    def start_from(self, load: Floats, multipliers: Floats) -> None:
        binding = np.count_nonzero(multipliers, axis=0)
        self._seats = seats = _empty_seats(len(load), max(_FIRST_SEATS, 2 * int(binding.max())))
        seated = np.arange(seats.row.shape[1]) < binding[:, None]
        slot, row = np.nonzero(multipliers.T)
        seats.taken[:], seats.row[seated], seats.multiplier[seated] = binding, row, multipliers[row, slot]
        self.load[:], self._dual.limit_price[: self._tree.nodes] = load, self._tree.transpose(multipliers)
        dual_step.remake_columns(self._tree, self._dual, seats)

    def price(self) -> Floats:
        """What a kW costs at each node, (nodes, K)."""
        return self._dual.limit_price[: self._tree.nodes] + self.load

    def multipliers(self) -> Floats:
        spread = np.empty(self._dual.c.shape)
        dual_step.spread_multipliers(self._seats, spread)
        return spread

    def binding(self, most: int) -> tuple[Indices, Singles] | None:
        """The rows that have a multiplier, with those multipliers; `None` if there are more than `most`."""
        rows = np.empty((min(most, self._tree.size), len(self.load)), np.float32)
        count = dual_step.list_binding(self._seats, self._place, self._binding, rows)
        return (self._binding[:count], rows[:count]) if count <= most else None
