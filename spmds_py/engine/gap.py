"""The arithmetic of the proofs.

Take any `load` and any multipliers `y`, and let a kW cost `load + G' y`. Then no schedule within the limits
has an objective lower than this one's by more than

    the chargers' regrets + 1/2 |total load - load|^2 + y . (limit - G z)

Since that holds for any prices at all, no proof rests on a method having converged.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from spmds_core.grid.weighing import distance_apart, misfit
from spmds_py.model.checks import Floats

from .answer import Proof
from .problem import Problem
from .protocol import Broadcast, Findings

HOLDS = 0.99
"""The excess, in tolerances, at which limits count as held: a little under 1, for the output's rounding."""
ROUNDING = 2.0**-19
"""Of a load: a charger meets its energy only about this well."""
SUMMING = 1.002
"""Covers the rounding of a regret's float32 sum, at the longest horizon."""
_UNSEEN = 2.0**-23  # of a load: the float32 rounding that does not show in the fleet's energy
_CURVE_SHARE, _AT_TOLERANCE = 0.01, 1e-5  # of the mean charging power; it goes with the tolerance's root
_EASED_SLACK = 3.0  # tolerances
_SPILL_SLACK = 2e-4  # of the energy
_TINY = 1e-300


class Duals(NamedTuple):
    """The prices from which a proof is tried."""

    load: Floats
    """The total load that they stand for, with the same constant taken off as in `priced_base`."""
    multipliers: Floats
    """(rows, slots): positive at a row's room, and negative at its floor."""
    sent: Broadcast | None = None
    """A broadcast that gives each charger these very prices, if there has been one."""


class Scales:
    """Weighs loads against one problem and tolerance. `effect` and `misfit` are of the last `excess`."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, census, slots = problem, tolerance, problem.census, len(problem.base)
        self._convexity = 2 + problem.rho / census.squares_kw2
        self._curve_kw = _CURVE_SHARE * sqrt(tolerance / _AT_TOLERANCE) * problem.mean_kw
        self._curve_gap = max(self._convexity * slots * self._curve_kw**2 / 2, _TINY)
        level = problem.objective(np.full(slots, problem.mean_kw), int(census.chargers.sum()) * slots / 4)
        self.allowed = self._allowed(level)
        """The gap that is allowed, for the objective as last estimated."""
        self.effect = np.empty(problem.headroom.shape)
        self.load_kw = np.zeros((0, slots))
        self._charging_kw, self._excess = np.empty(slots), inf

    def _allowed(self, objective: float) -> float:
        """With a weight, the cost is proved apart, and the objective is then not the whole of the gap."""
        within = inf if self._problem.weight else self._tolerance * max(objective, 1)
        return max(min(self._curve_gap, within), _TINY)

    def excess(self, load_kw: Floats) -> float:
        """`Problem.excess` for this load."""
        if load_kw is not self.load_kw:
            self.load_kw = load_kw
            self._excess = self._problem.excess(self._problem.network.apply(load_kw, self.effect))
        return self._excess

    def apart(self, load_kw: Floats, load: Floats) -> float:
        """The gap's second term."""
        problem = self._problem
        return distance_apart(load_kw, problem.priced_base, load, problem.census.spill, self._charging_kw)

    def misfit(self, multipliers: Floats) -> tuple[float, float, float]:
        """Its third: inside the limits, past them, and on either side by more than rounding."""
        problem = self._problem
        bounds = problem.floor, problem.room
        return misfit(
            multipliers, self.effect, *bounds, problem.tolerance, ROUNDING, _EASED_SLACK * problem.eased
        )

    def doubt(self, error: float) -> float:
        """About the most that this `error` in the chargers' prices can add to their regrets."""
        census, rho = self._problem.census, self._problem.rho
        worth = 2 * error * census.squares_kw2 / float(census.power_kw.sum())
        return 2 * error * float(census.plugged_kw.sum()) * worth / max(worth, 2 * rho, _TINY)

    def weigh(self, found: Findings, duals: Duals) -> Proof:
        problem, regret, slots = self._problem, SUMMING * found.regret, len(duals.load)
        apart, excess = self.apart(found.load_kw, duals.load), self.excess(found.load_kw)
        slack, leaning, off = self.misfit(duals.multipliers)
        if problem.eased:
            # At the edge of the possible the multipliers have no finite best value. So compare only with the
            # schedules that load no limit more than this one does.
            slack, leaning = off, 0.0

        charging_kw = self._charging_kw
        objective = problem.objective(charging_kw, found.squares)
        rounded_up = max(float(charging_kw.sum()) - problem.census.need_kw, 0) * sqrt(2 * objective / slots)
        rounded_up += ROUNDING / 2 * problem.rho * found.squares
        unseen = _UNSEEN * sqrt(2 * objective * float(charging_kw @ charging_kw))
        rounded_up += min(unseen, self._tolerance * objective / 10)  # or the tightest could never be met
        gap = min(max(regret + apart + slack - leaning + rounded_up, 0), objective)
        # The objective is strongly convex in the total load, and so is the bound in `load`.
        distance = sqrt(2 * apart) + sqrt(2 * apart + 2 * self._convexity * (regret + off))
        curve_error_kw = distance / self._convexity / sqrt(slots)

        self.allowed, optimal = self._allowed(objective), curve_error_kw <= self._curve_kw
        if problem.census.spill:  # what the limits leave unused is shortfall, which is proved apart
            off *= self.allowed / (_SPILL_SLACK * problem.weight * problem.mean_kw * slots)
            optimal = regret + apart + off <= self.allowed
        elif not problem.weight:
            # A schedule that leans on the limits' tolerance can be below the optimum, by about `leaning`.
            optimal &= max(gap, 2 * leaning) <= self._tolerance * max(objective, 1)
        return Proof(
            optimal=optimal and excess <= HOLDS,
            gap=gap / max(objective, 1),
            curve_error_kw=curve_error_kw if excess <= HOLDS else None,
            unsettled=(regret + apart) / self.allowed,
            strained=max((apart + off) / self.allowed, excess),
        )
