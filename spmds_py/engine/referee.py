"""When to seek a proof that a schedule is optimal or that none exists, and what to ask the chargers."""

from collections.abc import Generator
from math import inf, log2

import numpy as np

from spmds_py.model.checks import Floats

from .answer import Overload, Proof
from .gap import HOLDS, ROUNDING, SUMMING, Duals, Scales
from .problem import Problem
from .protocol import Broadcast, FarEnd, Findings, Question, Step

THOROUGH = 26
"""Passes of `assess` that find the best level to float32's precision."""
_LONGEST_WAIT = 4  # rounds between attempts at a proof
_EASED_HOLDS = 0.1  # eased limits can be impossible by less than a tolerance, which stalls the proof
_LOOK_EVERY = 3  # rounds between looks for a proof of overload
_NOISE = 1e-4  # of the largest weight: smaller ones are left out of a proof, so that it names few places
_NO_STEP = Step()


class Referee:
    """Judges the schedules at the `far_end`. Its generators pause before each question that they ask."""

    def __init__(self, problem: Problem, far_end: FarEnd, tolerance: float) -> None:
        self.scales = Scales(problem, tolerance)
        self._problem, self._far_end, self._proving = problem, far_end, tolerance > 0
        self._wait = self._rounds = 0
        self._earlier: tuple[float, Floats] | None = None

    def excess(self) -> float:
        """`Problem.excess` for the load as last heard."""
        return self.scales.excess(self._far_end.sums.load_kw)

    def is_worth_proving(self, duals: Duals) -> bool:
        """Call once a round. A proof costs about as much as one, so the sums must first give hope."""
        self._rounds += 1
        self._wait -= 1
        if self._wait > 0 or not self._proving:
            return False
        apart = self.scales.apart(self._far_end.sums.load_kw, duals.load)
        return apart <= self.scales.allowed and self.excess() <= HOLDS

    def _wait_for(self, times_allowed: float) -> None:
        """A gap seldom falls by more than half in a round."""
        self._wait = int(min(log2(max(times_allowed, 1)), _LONGEST_WAIT))

    def prove(self, duals: Duals, passes: int = 1, exact: bool = True) -> Generator[Question, None, Proof]:
        """What these prices prove of the schedules as they stand."""
        scales, sent = self.scales, duals.sent
        error = sent.rounding() if sent else inf
        if sent is None or scales.doubt(error) > scales.allowed / 10:
            sent, error = self._by_bus(duals.load, duals.multipliers), 0.0
        # An exact load is dear on a real link, so a first look goes by a rough one.
        question = Question(sent, self._problem.rho, error, passes, exact and passes > 1)
        found = yield from self._ask(question)
        proof = scales.weigh(found, duals) if found else Proof()
        if exact and proof.optimal and found and not found.exact:
            found = yield from self._ask(question._replace(exact=True))
            proof = scales.weigh(found, duals) if found else Proof()
        if exact:
            self._wait_for(proof.unsettled)
        return proof

    def linear_gap(
        self, price: Floats, weights: Floats, passes: int = THOROUGH, exact: bool = True
    ) -> Generator[Question, None, float]:
        """How much less than the present one a schedule within the limits could cost at `price`, at most."""
        found = yield from self._ask(Question(self._by_bus(price, weights), 0.0, 0.0, passes, exact))
        if found is None:
            return inf
        self.scales.excess(found.load_kw)
        slack, leaning, _ = self.scales.misfit(weights)
        return SUMMING * found.regret + slack - leaning

    def refute(self, multipliers: Floats) -> Generator[Question, None, Overload | None]:
        """Every few rounds, look for weights on the limits whose weighted sum every schedule breaks.

        When no schedule exists the multipliers grow without end, and their direction is such weights.
        """
        if self._rounds % _LOOK_EVERY:
            return None
        earlier, self._earlier, excess = self._earlier, None, self.excess()
        if excess <= (_EASED_HOLDS if self._problem.eased else HOLDS):
            return None
        self._earlier = excess, multipliers.copy()
        if earlier is None or excess < earlier[0] / 2:
            return None
        for weights in (growth(multipliers, earlier[1]), multipliers):
            sizes = np.abs(weights)
            if found := (yield from self.overload(weights * (sizes > _NOISE * sizes.max()))):
                return found
        return None

    def overload(self, weights: Floats) -> Generator[Question, None, Overload | None]:
        """The proof of overload that these weights give, if they give one."""
        free, (slack, leaning, _) = np.zeros(len(self._problem.base)), self.scales.misfit(weights)
        doubt, over = 2 * ROUNDING * float(np.abs(weights * self.scales.effect).sum()), leaning - slack
        if over <= doubt or (yield from self.linear_gap(free, weights, 1, exact=False)) > over:
            return None  # the regrets are then over twice what they may be, which more passes seldom mend
        broken_by = -doubt - (yield from self.linear_gap(free, weights))
        return Overload(weights, broken_by) if broken_by > 0 else None

    def _by_bus(self, load: Floats, multipliers: Floats) -> Broadcast:
        price, census = self._problem.network.transpose(multipliers), self._problem.census
        price += load
        return Broadcast.by_bus(price, census, _NO_STEP, free_kw=self._far_end.sums.free_kw)

    def _ask(self, question: Question) -> Generator[Question, None, Findings | None]:
        yield question
        found = self._far_end.assess(question)
        return found if found and found.regret < inf else None


def growth(multipliers: Floats, earlier: Floats) -> Floats:
    """How far each multiplier has moved away from zero."""
    change = multipliers - earlier
    return change * (change * multipliers > 0)
