"""`active`: the exact optimum, from a broadcast of only the limits that bind.

It is ADMM in primal-dual form. With `S = sum(max_kw)`, a charger takes the proximal step

    tau = 1,   alpha_i = 1 / (max_kw_i S / step + rho)

The coordinator predicts each bus's next load: it goes on as it last moved, less `W` times any rise in price.
It then picks the prices at which that prediction meets every limit. With `W = step * plugged power / S`,
any fixed step converges. But the nearer `W` is to how the chargers truly answer, the fewer rounds it takes.
So a run that goes on counts only the chargers that are off their bounds, and only changes of price that
make one slot dearer than another at its level.

>>> import spmds_py
>>> spmds_py.solve(spmds_py.load("ieee13"), "active").status
'optimal'
"""

import numpy as np

from spmds_core.grid.weighing import list_binding, predict
from spmds_py.engine.answer import Proof
from spmds_py.engine.gap import Duals
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, FarEnd, Step, Sums, Terms, centred
from spmds_py.model import Settings
from spmds_py.model.checks import Floats

from .dual_step import DualStep
from .levels import Levels
from .row_table import RowTable
from .step_size import EVERY, StepSize

# None of these has a unit. docs/method.md says how they were chosen.
_PLAIN_ROUNDS = 16
_LARGE_CELLS, _LARGE_PLAIN_ROUNDS = 100_000, 24  # on so many nodes x slots, finding levels costs many rounds
_PLAIN_WEIGHT = 0.85  # of the plugged-in power: the method converges down to 3/4
_MEMORY = 0.9  # of a charger's weight is left a round after it reaches a bound
_LEAST_WEIGHT = 0.005
_FEWEST_ANSWERS = 0.1
_PATIENCE, _WARINESS = 80, 4  # rounds; and how much wider the levels and slower the step's changes then are
_WIDEST_PRICES = 100  # times the mean charging power: past that, adding up rows loses digits that count


class ActiveCoordinator:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        census = problem.census
        self.problem, self.terms = problem, Terms("active", settings.max_rows, problem.rho, census.spill)
        self._fleet_kw = float(census.power_kw.sum())
        self._plugged = census.plugged_kw / self._fleet_kw
        self._share = _PLAIN_WEIGHT * self._plugged
        self._dual = DualStep(problem)
        self._levels: Levels | None = None
        self._table = RowTable(problem.network, settings.max_rows)
        self._size = StepSize(
            self._fleet_kw, self._plugged, problem.rho * self._fleet_kw / census.squares_kw2
        )
        self._price, self._old_price, self._expected, self._weights = np.empty((4, *self._plugged.shape))
        self._last_kw: Floats | None = None
        self._sent: Broadcast | None = None
        self._sent_size = self._answered = 1.0
        self._rounds, self._next_change, self._warm = 0, 0, False
        self._begun_in = self._restarts = 0
        plain_rounds = _LARGE_PLAIN_ROUNDS if self._plugged.size > _LARGE_CELLS else _PLAIN_ROUNDS
        self._plain_rounds = plain_rounds if problem.priority is None else 0

    def start_from(self, charging_kw: Floats, multipliers: Floats) -> None:
        """Take up the total charging load and the multipliers of a similar solve."""
        self._take_up(self.problem.load_price(charging_kw), multipliers)
        self._price[:] = self.problem.network.transpose(self._dual.multipliers) + self._dual.load
        self._size.start(self._price)
        self._warm, self._last_kw, self._sent = True, None, None

    def _take_up(self, load: Floats, multipliers: Floats) -> None:
        dual = self._dual
        dual.load[:], dual.multipliers[: len(multipliers)] = load, multipliers
        dual.multipliers *= dual.needed[:, None] & ((dual.multipliers > 0) | (self.problem.floor > -np.inf))

    def can_pose(self, problem: Problem) -> bool:
        """Rows may have been added, after those that it has."""
        return problem.network.size >= self.problem.network.size

    def pose(self, problem: Problem) -> None:
        before, (load, multipliers, _) = self.problem, self.duals()
        self.problem, self._dual, self._begun_in, self._restarts = problem, DualStep(problem), self._rounds, 0
        if problem.network is not before.network:
            self._table = RowTable(problem.network, self.terms.max_rows)
        if problem.weight == before.weight and problem.network is before.network:
            self._take_up(load, multipliers)
        elif self._rounds or self._warm:
            ratio = problem.weight / before.weight if before.weight else 1.0
            self.start_from(load - before.priced_base, ratio * multipliers)

    def respond(self, sums: Sums) -> Broadcast:
        problem, load_kw, size = self.problem, sums.load_kw, self._size
        if not self._rounds and not self._warm:
            self._price[:] = problem.load_price(load_kw.sum(0))
            size.start(self._price[:1])
        if self._rounds == self._next_change:
            self._change_step(load_kw)
        if sums.free_kw is not None:
            least = np.maximum(sums.free_kw / self._fleet_kw, _LEAST_WEIGHT * self._plugged)
            np.maximum(_MEMORY * self._share, least, out=self._share)
        # If half the fleet answered, the whole would have moved twice as far, and for twice as long.
        self._answered += (max(sums.answered, _FEWEST_ANSWERS) - self._answered) / min(
            max(self._rounds, 1), 8
        )
        step = size.value / self._answered**2
        last_kw = load_kw if self._last_kw is None else self._last_kw
        self._price, self._old_price, self._last_kw = self._old_price, self._price, load_kw
        momentum = step / self._sent_size * size.kept(self._sent_size)
        predict(load_kw, last_kw, momentum, self._share, step, self._old_price, self._weights, self._expected)
        self._dual.settle(problem, self._expected, self._weights, step, self._price)
        if sums.free_kw is not None:
            self._levels = levels = self._levels or Levels(problem.census, problem.rho)
            motion = momentum * self._wariness * (load_kw - last_kw)
            found = levels.find(self._expected, motion, self._weights, (self._old_price, self._price))
            self._dual.alternate(problem, *found, step)
        self._rounds += 1
        self._sent, self._sent_size = self._broadcast(sums.free_kw), size.value
        return self._sent

    @property
    def _wariness(self) -> int:
        return _WARINESS if self._restarts else 1

    def _change_step(self, load_kw: Floats) -> None:
        self._size.adapt(self._rounds, load_kw, self._price, self._share, gently=self._restarts > 0)
        if self._rounds >= self._begun_in + _PATIENCE * 2**self._restarts / self._answered**2:
            # The rules can fall into a cycle. So forget all but the prices, and go on more warily.
            self._size.restart(self._price)
            self._begun_in, self._restarts = self._rounds, self._restarts + 1
            self._levels, self._share = None, self._plugged.copy()
        self._next_change += EVERY * self._wariness

    def _broadcast(self, free_kw: Floats | None) -> Broadcast:
        problem, dual, wants_free = self.problem, self._dual, self._rounds >= self._plain_rounds
        if self._sent and self._size.value == self._sent_size:
            step, step_bytes = self._sent.step, 0
        else:
            step, step_bytes = Step(self._size.stiffness), WORD_BYTES
        most = min(self.terms.max_rows, len(dual.multipliers))
        numbers, rows = np.empty(most, np.int32), np.empty((most, len(dual.load)), np.float32)
        count = list_binding(dual.multipliers, numbers, rows)
        if count > most or (count and self._size.spread > _WIDEST_PRICES * problem.mean_kw):
            return Broadcast.by_bus(self._price, problem.census, step, wants_free, free_kw)
        load, (coefficients, new) = centred(dual.load[None]), self._table.look_up(numbers[:count])
        shared_bytes = (1 + count) * load.nbytes + WORD_BYTES * count + step_bytes  # a row has its number
        return Broadcast(load, rows[:count], coefficients, step, shared_bytes, WORD_BYTES * new, wants_free)

    def duals(self) -> Duals:
        return Duals(self._dual.load, self._dual.multipliers, self._sent)

    def wants_proof(self) -> bool:
        return self._rounds >= self._plain_rounds and self._rounds == self._next_change

    def learn(self, proof: Proof) -> None:
        self._size.proof = proof

    def converged(self, far_end: FarEnd) -> bool:
        """Only a proof stops this method."""
        return False
