"""A problem's schedule by each method. A new one that takes rounds is a coordinator, and a row here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Answer, Ending
from spmds_py.engine.coordinator import Coordinator
from spmds_py.engine.problem import Problem
from spmds_py.engine.referee import HOLDS, relative_gap
from spmds_py.engine.rounds import Run, Steps
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles
from spmds_py.paper.coordinator import PaperCoordinator

from .baselines import central_rates, uncontrolled_rates
from .outcome import Outcome
from .overload import best_schedule, blame_on_base, curtailed

COORDINATORS: dict[str, Callable[[Problem, Scenario], Coordinator]] = {
    "active": ActiveCoordinator,
    "spmds": PaperCoordinator,
    "spds": PaperCoordinator,
    "rpds": PaperCoordinator,
}


def schedule(run: Run, problem: Problem) -> Steps[Outcome]:
    """By the scenario's method, with `active` taking over if that finds nothing within the limits."""
    scenario, settings, method = run.scenario, run.scenario.settings, run.scenario.settings.method
    if method == "uncontrolled":
        return _judged(run, problem, uncontrolled_rates(problem.sessions), 0 * problem.room)
    if method == "central" and (optimum := central_rates(problem)) is not None:
        return _judged(run, problem, *optimum)
    outcome = yield from best_schedule(run, COORDINATORS.get(method, ActiveCoordinator)(problem, scenario))
    answer, remarks = outcome.answer, []
    if method != "active" and isinstance(outcome.coordinator, ActiveCoordinator):
        remarks.append(f"`{method}` found no schedule within the limits, so this one comes from `active`.")
    unsettled = settings.give_way == "energy" and outcome.blame and answer.ending == Ending.ROUND_LIMIT
    if unsettled and problem.excess(problem.sessions.node_kw(answer.rates)) > HOLDS:
        remarks.append("The schedules still broke a limit, so one more round cut them back until it held.")
        cut = yield from best_schedule(run, ActiveCoordinator(curtailed(problem, answer.rates), scenario))
        outcome = replace(cut, answer=Answer(answer.ending, cut.answer.rates, 1.0), blame=outcome.blame)
    return replace(outcome, remarks=tuple(remarks))


def _judged(run: Run, problem: Problem, rates: Singles, multipliers: Floats) -> Outcome:
    """Prove what can be proved of a schedule that was made without rounds."""
    node_kw = problem.sessions.node_kw(rates)
    objective, total = problem.objective(node_kw, rates), problem.base + node_kw.sum(0)
    loads = total, np.full_like(total, total.mean())
    gap = relative_gap(
        objective, max(problem.lower_bound(load, multipliers, 1e-9 * objective) for load in loads)
    )
    proved = gap <= run.scenario.settings.tolerance and problem.excess(node_kw) <= HOLDS
    answer = Answer(Ending.OPTIMAL if proved else Ending.CONVERGED, rates, gap)
    return Outcome(answer, blame_on_base(problem, run.rounds))
