"""`active`: the exact optimum, from a broadcast of only the limits that bind.

It is ADMM in primal-dual form. With `S = sum(max_kw)`, a charger takes the proximal step

    tau = 1,   alpha_i = 1 / (max_kw_i S / step + rho)

and the coordinator an exact dual step (`grid.dual_step`). Any fixed `step > 0` converges. Two things
make it quick with nothing to tune:

- `step` follows the ratio of how far the schedules move to how far the prices move.
- A run that goes on counts only the chargers that are off their bounds as able to answer a price, and allows
  for their fixed energy. That costs the coordinator more, and the link nothing.

>>> import spmds_py
>>> spmds_py.solve(spmds_py.load("ieee13"), "active").status
'optimal'
"""

import numpy as np

from spmds_core.grid.weighing import add_free_power
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, Chargers, Uploads, centred
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles

from .exact_step import ExactStep
from .row_table import RowTable
from .step_size import StepSize

# These were chosen on the random scenarios of tests/random_scenarios.py. None has a unit.
_PLAIN_ROUNDS = 20
_PLAIN_WEIGHT = 0.85  # of the plugged-in power: the method converges down to 3/4
_MAX_REFINEMENTS = 10
_MEMORY = 0.7  # of a charger's weight is left a round after it reaches a bound
_LEAST_WEIGHT, _MOST_WEIGHT = 0.02, 3
_CAUTION_ROUNDS = 500  # the least weight has risen to 1 by now, and rises on to outlast stale uploads


class ActiveCoordinator:
    layout = "active"

    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        self.problem, self.sessions, self.max_rows = problem, problem.sessions, scenario.settings.max_rows
        self._fleet_kw = float(self.sessions.max_kw.sum())
        self._plugged = self.sessions.node_kw(self.sessions.cap > 0) / self._fleet_kw
        self._dual = ExactStep(problem, _PLAIN_WEIGHT * self._plugged)
        self._table = RowTable(problem.tree, problem.tree.nodes, self.max_rows)
        self.load = self._dual.load
        self._step = StepSize(self.sessions, self._plugged)
        self._rounds = 0
        self._warm = False
        self._sent_step = 0.0
        self._alpha = np.zeros(0, np.float32)

    @property
    def step(self) -> float:
        return self._step.value

    def start_from(self, load: Floats, multipliers: Floats, step: float) -> None:
        """Before the first round: take up the prices and the step of an earlier, similar solve."""
        self._dual.start_from(load, multipliers)
        self._step.value, self._warm = step, True

    def respond(self, uploads: Uploads) -> Broadcast:
        if self._rounds == 0 and not self._warm:
            self.load += uploads.heard_kw.sum(0)
        refinements = min(max(self._rounds - _PLAIN_ROUNDS, 0), _MAX_REFINEMENTS)
        rates = uploads.heard_rates() if refinements else None
        self._step.adapt(self._rounds, uploads.heard_kw, rates, self._dual)
        if rates is not None:
            self._reweigh(rates)
        momentum = self.step / self._sent_step if self._rounds else 0.0
        self._dual.take(uploads.heard_kw, self.problem.room, self.step, momentum, refinements)
        self._rounds += 1
        return self._broadcast()

    def _reweigh(self, rates: Singles) -> None:
        least = min(max((self._rounds / _CAUTION_ROUNDS) ** 2, _LEAST_WEIGHT), _MOST_WEIGHT)
        sessions, free = self.sessions, np.zeros_like(self._plugged)
        add_free_power(rates, sessions.cap, sessions.node, sessions.max_kw / (least * self._fleet_kw), free)
        np.maximum(free, self._plugged, out=free)
        self._dual.reweigh(_MEMORY, np.multiply(free, least, out=free))

    def _broadcast(self) -> Broadcast:
        sessions, private_words = self.sessions, 0
        if self.step != self._sent_step:
            self._alpha = (1 / (sessions.max_kw * (self._fleet_kw / self.step) + sessions.rho)).astype(
                np.float32
            )
            self._sent_step, private_words = self.step, 1
        if (binding := self._dual.binding(self.max_rows)) is not None:
            (numbers, rows), load = binding, centred(self.load[None])
            shared_bytes = load.nbytes + rows.nbytes + WORD_BYTES * len(rows)  # a row comes with its number
        else:
            load = centred(self._dual.price())
            numbers, rows = np.zeros(0, np.int32), load[:0]
            shared_bytes = len(np.unique(sessions.node)) * load[0].nbytes
        coefficients, new = self._table.look_up(numbers)
        return Broadcast(
            load, rows, coefficients, self._alpha, 1.0, shared_bytes, WORD_BYTES * (private_words + new)
        )

    def multipliers(self) -> Floats:
        return self._dual.multipliers()

    def converged(self, chargers: Chargers) -> bool:
        """Only a proof stops this method."""
        return False
