"""The least cost first, and then the flattest load at that cost. A shortfall of energy is such a cost too.

The rounds minimise the objective plus a weight times the cost. Past some weight that is exact, and the
multipliers then grow in proportion to it. So their growth from one weight to the next is a solution of the
cost's own dual problem, which proves how near the least the cost is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spmds_py.engine.answer import Answer, Ending, Overload
from spmds_py.engine.problem import Problem
from spmds_py.engine.referee import growth
from spmds_py.engine.rounds import Rounds, Steps
from spmds_py.model.checks import Floats

COST_GAP = 9
"""Times the tolerance: the share of the price range times the energy to which the cost is proved."""
ROUGH = 1e-3
"""A tolerance that is enough to find a cost by."""
_SHORTFALL_GAP = 5e-4  # of the energy that is delivered
_FIRST_WEIGHT, _RISE, _LAST_WEIGHT = 8, 4, 1e4


class _Stage(NamedTuple):
    weight: float
    multipliers: Floats
    hope: float
    """About the least that the cost would come to at this weight, if the rounds went on."""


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
    """`Rounds.solve`, for a problem that may have a `priority`. The proof's gap is then the cost's.

    Rough solves at rising weights first find the least cost. The load is then made flat at the lightest
    weight that reaches it, because a heavy one leaves float32 few digits for that.
    """
    if (price := problem.priority) is None:
        return (yield from rounds.solve(problem, tolerance, until))
    first, need_kw = weighted(problem, _FIRST_WEIGHT).weight, max(problem.census.need_kw, 1e-9)
    weight, least, sought = first, 0.0, max(tolerance, ROUGH)
    stages: list[_Stage] = []
    while True:
        found = yield from rounds.solve(replace(problem, weight=weight), sought, until)
        if isinstance(found, Overload):
            return found
        cost, allowed = float(found.load_kw.sum(0) @ price), COST_GAP * tolerance * need_kw
        if problem.census.spill:
            allowed = _SHORTFALL_GAP * max(float(found.load_kw[:, :-1].sum()), 0.01 * need_kw)
        wanted = allowed if sought == tolerance else allowed / 2
        multipliers = rounds.coordinator.duals().multipliers.copy()
        lighter = [stage for stage in stages if stage.weight < weight]
        for stage in [*reversed(lighter), _Stage(0.0, 0 * multipliers, 0.0)]:
            if cost - least > wanted:
                slope = growth(multipliers, stage.multipliers) / (weight - stage.weight)
                least = max(least, cost - (yield from rounds.referee.linear_gap(price, slope)))
        stages.append(_Stage(weight, multipliers, cost - rounds.referee.scales.allowed / weight))

        if found.ending == Ending.OPTIMAL and cost - least > wanted and weight < _LAST_WEIGHT * first:
            weight *= _RISE
        elif found.ending == Ending.OPTIMAL and cost - least <= wanted and sought > tolerance:
            lightest = min(stage.weight for stage in stages if stage.hope - least <= allowed)
            weight, sought = (
                lightest if tolerance else weight,
                tolerance,
            )  # with none, no proof could raise it
        else:
            proved = found.ending == Ending.OPTIMAL and cost - least <= wanted
            ending = Ending.CONVERGED if found.ending == Ending.OPTIMAL and not proved else found.ending
            proof = found.proof._replace(optimal=proved, gap=min(max(cost - least, 0) / need_kw, 1))
            return Answer(ending, found.load_kw, proof)
