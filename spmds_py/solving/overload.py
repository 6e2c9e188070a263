"""When no schedule meets every limit: pose the nearest problem that has an answer."""

from dataclasses import replace

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Ending, Overload
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Rounds, Steps
from spmds_py.model.checks import Floats

from .easing import Easing
from .outcome import Blame, Outcome
from .priority import ROUGH, solve_in_order

_NO_LIMIT = 1e30
_ROUNDS_TO_START_AFRESH = 10  # with fewer left, the schedule in hand is the better one
_EASED_TOLERANCE = 1e-4  # no flatter load is sought: what gives way counts for more
_ANY_GAP = 1e30
_RUN_AWAY, _PAST_FLOAT32 = 50, 1e5  # times the prices that the load alone would make
_TARIFF_BESIDE_SPILL = 1 / 32


def best_schedule(
    rounds: Rounds, stated: Problem, tolerance: float | None = None, until: int | None = None
) -> Steps[Outcome]:
    """Solve `stated`, going on from where `rounds` are. In an overload, `active` finds the best to be had.

    The outcome may have other `rounds`, to be passed in next time. See `Rounds.solve` for the rest.
    """
    run, blame = rounds.run, blame_on_base(stated, rounds.run.rounds)
    tolerance = run.settings.tolerance if tolerance is None else tolerance
    problem = with_spill_slot(stated) if rounds.coordinator.terms.spill else stated
    easing, slots, probing = Easing(problem), len(stated.base), False
    while True:
        if probing:
            found = yield from rounds.solve(problem, _ANY_GAP, until)
            if not isinstance(found, Overload) and found.ending == Ending.OPTIMAL:
                if _has_run_away(rounds, _RUN_AWAY) and run.rounds_left >= _ROUNDS_TO_START_AFRESH:
                    rounds = Rounds(run, ActiveCoordinator(problem, run.settings))
                probing = False
                continue
        else:
            least = ROUGH if problem.census.spill else _EASED_TOLERANCE * problem.eased
            found = yield from solve_in_order(rounds, problem, max(tolerance, least), until)
        if not isinstance(found, Overload):
            return Outcome(found._replace(load_kw=found.load_kw[:, :slots]), blame, rounds)
        if absorbing := easing.asks_to_absorb(found.weights):  # the cars want too little to mend it
            blame |= Blame({"base load": (found.weights[:, :slots] < 0) & (stated.floor > 0)}, run.rounds)
        else:
            blame |= Blame({"fleet": found.weights[:, :slots] != 0}, run.rounds)
        can_restart = run.rounds_left >= _ROUNDS_TO_START_AFRESH
        if run.settings.give_way == "energy" and not problem.census.spill and not absorbing:
            if can_restart:
                problem = with_spill_slot(problem)
                rounds, easing = Rounds(run, ActiveCoordinator(problem, run.settings)), Easing(problem)
            continue
        on_lines = easing.on_lines(found.weights)
        if on_lines.any() and (on_lines != found.weights).any():
            found = (yield from rounds.referee.overload(on_lines)) or found
        problem, afresh = easing.past(found)
        probing = True  # first find limits that can be met, and only then the best schedule within them
        afresh |= _has_run_away(rounds, _PAST_FLOAT32)
        if can_restart and (afresh or not isinstance(rounds.coordinator, ActiveCoordinator)):
            rounds = Rounds(run, ActiveCoordinator(problem, run.settings))


def _has_run_away(rounds: Rounds, times: float) -> bool:
    """The multipliers that proved an overload can be far higher than eased limits need, and slow to fall."""
    problem = rounds.coordinator.problem
    price = problem.network.transpose(rounds.coordinator.duals().multipliers)
    return bool(np.abs(price).max() > times * (problem.priced_base.max() + problem.mean_kw))


def blame_on_base(problem: Problem, rounds: int) -> Blame:
    return Blame({"base load": problem.broken_by_base}, rounds) if problem.broken_by_base.any() else Blame()


def with_spill_slot(problem: Problem) -> Problem:
    """The problem with one more slot, dear but free of limits. What a car puts there is its shortfall."""

    def widened(bounds: Floats, value: float) -> Floats:
        return np.pad(bounds, ((0, 0), (0, 1)), constant_values=value)

    tariff = 0 * problem.base if problem.priority is None else _TARIFF_BESIDE_SPILL * problem.priority
    return replace(
        problem,
        census=problem.census.with_spill(),
        base=np.append(problem.base, problem.base.max()),
        headroom=widened(problem.headroom, _NO_LIMIT),
        footroom=None if problem.footroom is None else widened(problem.footroom, -_NO_LIMIT),
        priority=np.append(tariff, 1.0),
    )
