"""Proofs about a run in progress: that its schedule is optimal, or that no schedule exists.

Both hold for any multipliers at all, so they do not rest on a method having converged.
"""

from math import inf, log2

import numpy as np

from spmds_core.grid.weighing import dot
from spmds_py.model.checks import Floats

from .answer import Overload
from .chargers.link import Link
from .coordinator import Coordinator

HOLDS = 0.99
"""The excess, in tolerances, at which limits count as held: a little under 1, for the output's rounding."""
_EASED_HOLDS = 0.1  # eased limits can be impossible by less than a tolerance, which stalls the proof
_SLACK = 0.05  # of the tolerance: what the lower bound may give up to be quick
_LOOK_EVERY = 3  # rounds between looks for a proof of overload
_NOISE = 1e-4  # of the largest weight: smaller ones are left out of a proof, so that it names few places


def relative_gap(objective: float, lower_bound: float) -> float:
    """How far the objective may be above the optimum, as a share of it (of 1 kW^2, if it is smaller)."""
    return max(objective - max(lower_bound, 0), 0) / max(objective, 1)


class Referee:
    """Watches the schedules that the chargers hold, while the coordinator's problem stays as it is."""

    def __init__(self, coordinator: Coordinator, link: Link, tolerance: float) -> None:
        self._coordinator, self._link, problem = coordinator, link, coordinator.problem
        self.problem, self._tolerance = problem, max(tolerance, problem.least_gap)
        self._lower_bound = -inf
        self._wait = 0
        self._rounds = 0
        self._earlier: tuple[float, Floats] | None = None
        self._excess: float | None = None
        self.gap = inf

    def next_round(self) -> None:
        """Call once a round, before the questions below."""
        self._rounds += 1
        self._wait -= 1
        self._excess = None

    def excess(self) -> float:
        """`Problem.excess` for this round's schedules."""
        if self._excess is None:
            self._excess = self.problem.excess(self._link.held_kw)
        return self._excess

    def measure_gap(self) -> float:
        """Update `gap`, and return the objective."""
        objective = self.problem.objective(self._link.held_kw, self._link.chargers.rates())
        slack = _SLACK * max(self._tolerance, 1e-9) * objective
        multipliers = self._coordinator.multipliers()
        bound = self.problem.lower_bound(self._coordinator.load, multipliers, slack)
        if self.problem.eased:
            # At the edge of the possible the multipliers have no finite best value. So compare only with the
            # schedules that load no limit more than this one does.
            self._lower_bound = bound - dot(multipliers, self._over())
        else:
            self._lower_bound = max(self._lower_bound, bound)
        self.gap = relative_gap(objective, self._lower_bound)
        return objective

    def proves_optimal(self, *, last: bool = False) -> bool:
        """Unless this is the `last` round, it may not try."""
        if (self._wait > 0 and not last) or self._tolerance == 0 or self.excess() > HOLDS:
            return False
        objective = self.measure_gap()
        if self.gap > self._tolerance:
            # A proof costs about as much as a round, and the gap seldom falls by more than half in one.
            self._wait = int(log2(self.gap / self._tolerance))
            return False
        if self.problem.eased or self.problem.least_gap:
            return True
        # A schedule that leans on the limits' tolerance can be below the optimum, by about this much.
        leaning = dot(self._coordinator.multipliers(), np.maximum(self._over(), 0))
        return leaning <= self._tolerance / 2 * max(objective, 1)

    def _over(self) -> Floats:
        return self.problem.tree.apply(self._link.held_kw) - self.problem.room

    def proves_overload(self) -> Overload | None:
        """Weights on the limits whose weighted sum every schedule breaks, and the least that sum can be.

        When no schedule exists the multipliers grow without end, and their direction is such weights.
        """
        if self._rounds % _LOOK_EVERY:
            return None
        earlier, self._earlier = self._earlier, None
        if self.excess() <= (_EASED_HOLDS if self.problem.eased else HOLDS):
            return None
        multipliers = self._coordinator.multipliers()
        self._earlier = self.excess(), multipliers
        if earlier is None or self.excess() < earlier[0] / 2:
            return None
        for weights in (multipliers - earlier[1], multipliers):
            weights = weights * (weights > _NOISE * max(weights.max(), 0))
            least = self.problem.least_effect(weights)
            if least > dot(weights, self.problem.room) * (1 + 1e-9):
                return Overload(weights, least)
        return None
