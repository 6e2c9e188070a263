"""The least cost first, and then the flattest load at that cost. A shortfall of energy is such a cost too.

The rounds minimise the objective plus a weight times the cost. Past some weight that is exact, and the
multipliers then grow in proportion to it. So their growth from one weight to the next is a solution of the
cost's own dual problem, which proves how near the least the cost is.
"""

from dataclasses import replace
from math import inf

import numpy as np

from spmds_py.engine.answer import Answer, Ending, Overload
from spmds_py.engine.problem import Problem
from spmds_py.engine.referee import growth
from spmds_py.engine.rounds import Rounds, Steps
from spmds_py.model.checks import Floats

COST_GAP = 9
"""Times the tolerance: the share of the price range times the energy to which the cost is proved."""
_SHORTFALL_GAP = 5e-4  # of the energy that is delivered
_FIRST_WEIGHT, _RISE, _LAST_WEIGHT = 8, 4, 1e6


def weighted(problem: Problem, times: float) -> Problem:
    """The problem whose cost outweighs by `times` the differences in price that a flat load calls for."""
    if problem.priority is None:
        return problem
    census, real = problem.census, problem.base[: len(problem.base) - problem.census.spill]
    wear_kw = problem.rho * census.chargers.sum() / census.power_kw.sum()
    return replace(problem, weight=times * float(np.ptp(real) + problem.mean_kw + wear_kw))


def solve_in_order(
    rounds: Rounds, problem: Problem, tolerance: float, until: int | None
) -> Steps[Answer | Overload]:
    """`Rounds.solve`, for a problem that may have a `priority`. The proof's gap is then the cost's."""
    if (price := problem.priority) is None:
        return (yield from rounds.solve(problem, tolerance, until))
    first, need_kw = weighted(problem, _FIRST_WEIGHT).weight, max(problem.census.need_kw, 1e-9)
    weight = min(max(rounds.coordinator.problem.weight / _RISE, first), _RISE * first)
    earlier: list[tuple[float, Floats]] = []
    while True:
        found = yield from rounds.solve(replace(problem, weight=weight), tolerance, until)
        if isinstance(found, Overload):
            return found
        allowed = COST_GAP * tolerance * need_kw
        if problem.census.spill:
            allowed = _SHORTFALL_GAP * max(float(found.load_kw[:, :-1].sum()), 0.01 * need_kw)
        multipliers = rounds.coordinator.duals().multipliers.copy()
        gap = inf
        for lighter, before in [*reversed(earlier), (0.0, 0 * multipliers)]:
            if gap > allowed:
                slope = growth(multipliers, before) / (weight - lighter)
                gap = min(gap, (yield from rounds.referee.linear_gap(price, slope)))
        proved = found.ending == Ending.OPTIMAL and gap <= allowed
        if proved or found.ending != Ending.OPTIMAL or weight > _LAST_WEIGHT * first:
            ending = Ending.CONVERGED if found.ending == Ending.OPTIMAL and not proved else found.ending
            return Answer(
                ending, found.load_kw, found.proof._replace(optimal=proved, gap=min(max(gap / need_kw, 0), 1))
            )
        earlier.append((weight, multipliers))
        weight *= _RISE
