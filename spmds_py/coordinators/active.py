import numpy as np

from spmds_core import dual_step
from spmds_core.slot_qp import VECTORS
from spmds_py.grouping import Grouping
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats
from spmds_py.problem import Problem
from spmds_py.protocol import WORD_BYTES, Broadcast, Chargers, centred

from .row_table import RowTable


def _seats(slots: int, size: int, old: dual_step.Seats | None = None) -> dual_step.Seats:
    seats = dual_step.Seats(
        taken=np.zeros(slots, np.int32) if old is None else old.taken,
        row=np.zeros((slots, size), np.int32),
        multiplier=np.zeros((slots, size)),
        gram=np.zeros((slots, size, size)),
        q=np.empty((size, size)),
        factor=np.empty((size, size)),
        vectors=np.empty((VECTORS, size)),
        chosen=np.empty(size, np.int32),
    )
    if old is not None:
        kept = old.row.shape[1]
        seats.row[:, :kept], seats.multiplier[:, :kept] = old.row, old.multiplier
        seats.gram[:, :kept, :kept] = old.gram
    return seats


class ActiveCoordinator:
    layout = "active"
    grouping: Grouping | None = None

    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        self.problem, self.sessions, self.max_rows = problem, problem.sessions, scenario.settings.max_rows
        sessions, tree, slots = problem.sessions, problem.tree, len(problem.base)
        self._fleet_kw = sessions.max_kw.sum()
        plugged = sessions.node_kw((sessions.cap > 0).astype(np.float32)) / self._fleet_kw
        self.load = problem.base.copy()
        self._dual = dual_step.Dual(
            tolerance=problem.tolerance,
            base=problem.base,
            plugged=plugged,
            reach=tree.apply(plugged),
            all_plugged=plugged.sum(0),
            load=self.load,
            limit_price=np.zeros((tree.size, slots)),
            last_kw=np.zeros_like(plugged),
            w=np.empty_like(plugged),
            m=np.empty(slots),
            c=np.empty((tree.size, slots)),
            work=np.empty((tree.size, slots)),
            worst=np.empty(slots),
            entering=np.empty(slots, np.int32),
        )
        self._seats = _seats(slots, 8)
        self._table = RowTable(tree, tree.nodes, self.max_rows)
        self._place, self._binding = np.empty((2, tree.size), np.int32)
        self._rows = np.empty((min(self.max_rows, tree.size), slots), np.float32)
        self._buses = np.count_nonzero(np.bincount(sessions.node))
        self.step = 3.0
        self._sent_step = 0.0
        self._alpha = np.zeros(0, np.float32)

    def respond(self, node_kw: Floats) -> Broadcast:
        tree, room = self.problem.tree, self.problem.room
        momentum = self.step / self._sent_step if self._sent_step else 0.0
        if not self._sent_step:
            self.load += node_kw.sum(0)
        dual_step.predict(tree, self._dual, room, node_kw, self.step, momentum)
        while not dual_step.settle(tree, self._dual, self._seats, room, self.step):
            self._seats = _seats(len(self.load), 2 * self._seats.row.shape[1], self._seats)
        return self._broadcast()

    def _broadcast(self) -> Broadcast:
        private_bytes = 0
        if self.step != self._sent_step:
            sessions, self._sent_step = self.sessions, self.step
            self._alpha = (1 / (sessions.max_kw * (self._fleet_kw / self.step) + sessions.rho)).astype(
                np.float32
            )
            private_bytes = WORD_BYTES
        count = dual_step.list_binding(self._seats, self._place, self._binding, self._rows)
        if count <= self.max_rows:
            load = centred(self.load[None])
            shared_bytes = load.nbytes + count * (load.nbytes + WORD_BYTES)  # each row comes with its number
        else:
            count, load = 0, centred(self._dual.limit_price[: self.sessions.nodes] + self.load)
            shared_bytes = int(self._buses) * load[0].nbytes
        coefficients, new = self._table.look_up(self._binding[:count])
        private_bytes += WORD_BYTES * new
        return Broadcast(
            load, self._rows[:count].copy(), coefficients, self._alpha, 1.0, shared_bytes, private_bytes
        )

    def converged(self, chargers: Chargers) -> bool:
        return False

    def multipliers(self) -> Floats:
        spread = np.zeros_like(self.problem.room)
        slot, seat = np.nonzero(self._seats.multiplier)
        spread[self._seats.row[slot, seat], slot] = self._seats.multiplier[slot, seat]
        return spread
