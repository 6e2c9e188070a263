"""Proofs from sums alone: that a schedule is optimal, or that no schedule exists.

Take any `load` and any multipliers `y`, and let a kW cost `load + G' y`. Then no schedule within the limits
has an objective lower than this one's by more than

    the chargers' regrets + 1/2 |total load - load|^2 + y . (limit - G z)

Since that holds for any prices at all, no proof rests on a method having converged.
"""

from collections.abc import Generator
from math import inf, log2, sqrt
from typing import NamedTuple

import numpy as np

from spmds_core.grid.weighing import misfit
from spmds_py.model.checks import Floats

from .answer import Overload, Proof
from .problem import Problem
from .protocol import Broadcast, FarEnd, Findings, Question, Step

HOLDS = 0.99
"""The excess, in tolerances, at which limits count as held: a little under 1, for the output's rounding."""
THOROUGH = 26
"""Passes of `assess` that find the best level to float32's precision."""
_CURVE_SHARE, _AT_TOLERANCE = 0.01, 1e-5  # of the mean charging power; it goes with the tolerance's root
_ROUNDING = 2.0**-19  # of a load: a charger meets its energy only about this well
_SUMMING = 1.002  # covers the rounding of a regret's float32 sum, at the longest horizon
_EASED_HOLDS = 0.1  # eased limits can be impossible by less than a tolerance, which stalls the proof
_EASED_SLACK = 3.0  # tolerances
_LOOK_EVERY = 3  # rounds between looks for a proof of overload
_NOISE = 1e-4  # of the largest weight: smaller ones are left out of a proof, so that it names few places
_SPILL_SLACK = 2e-4  # of the energy
_TINY = 1e-300
_NO_STEP = Step()


class Duals(NamedTuple):
    """The prices from which a proof is tried."""

    load: Floats
    """The total load that they stand for, with the same constant taken off as in `priced_base`."""
    multipliers: Floats
    """(rows, slots): positive at a row's room, and negative at its floor."""
    sent: Broadcast | None = None
    """A broadcast that gives each charger these very prices, if there has been one."""


class Referee:
    """Judges the schedules at the `far_end`. Its generators pause before each question that they ask."""

    def __init__(self, problem: Problem, far_end: FarEnd, tolerance: float) -> None:
        self.problem, self._far_end, self._tolerance = problem, far_end, tolerance
        self._convexity = 2 + problem.rho / problem.census.squares_kw2
        self._curve_kw = _CURVE_SHARE * sqrt(tolerance / _AT_TOLERANCE) * problem.mean_kw
        self._curve_gap = max(self._convexity * len(problem.base) * self._curve_kw**2 / 2, _TINY)
        self._effect = np.empty(problem.headroom.shape)
        self._load_kw: Floats | None = None
        self._excess = inf
        self._wait = self._rounds = 0
        self._earlier: tuple[float, Floats] | None = None

    def excess(self, load_kw: Floats) -> float:
        """`Problem.excess` for this load. What follows is about this load too."""
        if load_kw is not self._load_kw:
            self._load_kw = load_kw
            self._excess = self.problem.excess(self.problem.network.apply(load_kw, self._effect))
        return self._excess

    def is_worth_proving(self) -> bool:
        """Call once a round."""
        self._rounds += 1
        self._wait -= 1
        return self._wait <= 0 and self._tolerance > 0 and self.excess(self._far_end.sums.load_kw) <= HOLDS

    def prove(self, duals: Duals, passes: int = 1, exact: bool = True) -> Generator[Question, None, Proof]:
        """What these prices prove of the schedules as they stand."""
        problem, sent = self.problem, duals.sent
        error = sent.rounding() if sent else inf
        if sent is None or error * problem.census.need_kw > self._curve_gap / 20:
            sent, error = self._by_bus(duals.load, duals.multipliers), 0.0
        found = yield from self._ask(Question(sent, problem.rho, error, passes, exact))
        proof = self._weigh(found, duals) if found else Proof()
        if proof.curve_error_kw is not None and 1 < proof.unsettled < inf:
            self._wait = min(int(log2(proof.unsettled)), 4)  # a gap seldom falls by more than half in a round
        return proof

    def _weigh(self, found: Findings, duals: Duals) -> Proof:
        problem, regret, slots = self.problem, _SUMMING * found.regret, len(duals.load)
        charging_kw = found.load_kw.sum(0)
        difference = problem.load_price(charging_kw) - duals.load
        if not problem.census.spill:
            difference -= difference.sum() / slots  # the energy is fixed
        apart, excess = float(difference @ difference) / 2, self.excess(found.load_kw)
        slack, leaning, off = self._misfit(duals.multipliers)
        if problem.eased:
            # At the edge of the possible the multipliers have no finite best value. So compare only with the
            # schedules that load no limit more than this one does.
            slack, leaning = off, 0.0

        objective = problem.objective(charging_kw, found.squares)
        rounded_up = max(float(charging_kw.sum()) - problem.census.need_kw, 0) * sqrt(2 * objective / slots)
        gap = min(max(regret + apart + slack - leaning + rounded_up, 0), objective)
        # The objective is strongly convex in the total load, and so is the bound in `load`.
        distance = sqrt(2 * apart) + sqrt(2 * apart + 2 * self._convexity * (regret + off))
        curve_error_kw = distance / self._convexity / sqrt(slots)

        allowed = self._curve_gap
        if problem.census.spill:  # what the limits leave unused is shortfall, which is proved apart
            off *= allowed / (_SPILL_SLACK * problem.weight * problem.mean_kw * slots)
            optimal = regret + apart + off <= allowed
        elif problem.weight:
            optimal = curve_error_kw <= self._curve_kw
        else:
            within = max(self._tolerance * max(objective, 1), _TINY)
            # A schedule that leans on the limits' tolerance can be below the optimum, by about `leaning`.
            optimal, allowed = (
                curve_error_kw <= self._curve_kw and max(gap, 2 * leaning) <= within,
                min(allowed, within),
            )
        holds, strained = excess <= HOLDS, max((apart + off) / allowed, excess)
        return Proof(
            optimal and holds,
            gap / max(objective, 1),
            curve_error_kw if holds else None,
            (regret + apart) / allowed,
            strained,
        )

    def linear_gap(self, price: Floats, weights: Floats, passes: int) -> Generator[Question, None, float]:
        """How much less than the present one a schedule within the limits could cost at `price`, at most."""
        found = yield from self._ask(Question(self._by_bus(price, weights), 0.0, 0.0, passes))
        if found is None:
            return inf
        self.excess(found.load_kw)
        slack, leaning, _ = self._misfit(weights)
        return _SUMMING * found.regret + slack - leaning

    def is_worth_refuting(self) -> bool:
        holds = _EASED_HOLDS if self.problem.eased else HOLDS
        if self._rounds % _LOOK_EVERY == 0 and self.excess(self._far_end.sums.load_kw) <= holds:
            self._earlier = None
            return False
        return self._rounds % _LOOK_EVERY == 0

    def refute(self, multipliers: Floats) -> Generator[Question, None, Overload | None]:
        """Look for weights on the limits whose weighted sum every schedule breaks.

        When no schedule exists the multipliers grow without end, and their direction is such weights.
        """
        excess = self.excess(self._far_end.sums.load_kw)
        earlier, self._earlier = self._earlier, (excess, multipliers.copy())
        if earlier is None or excess < earlier[0] / 2:
            return None
        for weights in (growth(multipliers, earlier[1]), multipliers):
            if found := (
                yield from self.overload(weights * (np.abs(weights) > _NOISE * np.abs(weights).max()))
            ):
                return found
        return None

    def overload(self, weights: Floats) -> Generator[Question, None, Overload | None]:
        """The proof of overload that these weights give, if they give one."""
        free, (slack, leaning, _) = np.zeros(len(self.problem.base)), self._misfit(weights)
        doubt = 2 * _ROUNDING * float(np.abs(weights * self._effect).sum())
        if leaning - slack <= doubt or (yield from self.linear_gap(free, weights, 1)) > leaning - slack:
            return None  # or else the regret is over twice what it may be, which more passes seldom mend
        broken_by = -doubt - (yield from self.linear_gap(free, weights, THOROUGH))
        return Overload(weights, broken_by) if broken_by > 0 else None

    def _misfit(self, multipliers: Floats) -> tuple[float, float, float]:
        problem = self.problem
        forgiven = _EASED_SLACK if problem.eased else 0.0
        bounds = problem.floor, problem.room
        return misfit(multipliers, self._effect, *bounds, problem.tolerance, _ROUNDING, forgiven)

    def _by_bus(self, load: Floats, multipliers: Floats) -> Broadcast:
        price = self.problem.network.transpose(multipliers)
        return Broadcast.by_bus(np.add(price, load, out=price), self.problem.census, _NO_STEP)

    def _ask(self, question: Question) -> Generator[Question, None, Findings | None]:
        yield question
        found = self._far_end.assess(question)
        return found if found and found.regret < inf else None


def growth(multipliers: Floats, earlier: Floats) -> Floats:
    """How far each multiplier has moved away from zero."""
    change = multipliers - earlier
    return change * (change * multipliers > 0)
