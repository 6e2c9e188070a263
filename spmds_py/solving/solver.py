"""`solve`: from a scenario to a result."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

from firmware_sim import Board
from spmds_core.grid.weighing import dot
from spmds_py.engine.answer import Ending
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import simulated
from spmds_py.engine.chargers.sessions import Chargers, Sessions
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Steps, complete
from spmds_py.errors import InputError
from spmds_py.grid.network import Matrix
from spmds_py.grid.tree_rows import Limits
from spmds_py.model import Scenario
from spmds_py.paper.coordinator import PaperCoordinator
from spmds_py.readers import as_scenario
from spmds_py.results.culprits import culprits
from spmds_py.results.history import Recorder
from spmds_py.results.result import Result
from spmds_py.stopwatch import now, untimed

from .methods import COORDINATORS, Reach, Study


def solve(
    scenario: Scenario | str | PathLike[str],
    method: str | None = None,
    *,
    mcu: str | Board | None = None,
    history: bool = False,
    progress: Callable[[int], None] | None = None,
    link: str | None = None,
    concentrators: bool = False,
    capture: bool = False,
    **options: Any,
) -> Result:
    """Schedule the fleet of a scenario, or of what `load` makes of a name or a path.

    `options` are fields of `Settings` and `Faults`, and override the scenario's.
    `mcu` names a target or a board whose machine code then runs every update. `history` keeps each
    round's figures, and `progress` is told its number.

    With a `link`, the chargers are agents and the rounds are real frames, which `capture` keeps.
    `concentrators` puts one at each bus. The result's `link` then has what is known of it.
    """
    scenario = as_scenario(scenario).with_options(method=method, **options)
    settings = scenario.settings
    if settings.method not in COORDINATORS and (
        mcu is not None or link is not None or scenario.faults.simulated
    ):
        raise InputError(f"method {settings.method!r} has no rounds, so it takes no chip, link or faults")
    if link is not None:
        with untimed():
            from spmds_py.link.far_end import Wiring
            from spmds_py.link.media import Capture, find_medium

        wiring = Wiring(
            find_medium(link, scenario.faults),
            scenario.faults,
            mcu,
            concentrators,
            Capture() if capture else None,
        )
        return replace(complete(solving(scenario, wiring.reach, history, mcu, progress)), link=wiring)
    if concentrators or capture:
        raise InputError(f"{'capture' if capture else 'concentrators'}: name a link too, such as can")

    def make_chargers(sessions: Sessions, layout: str, max_rows: int) -> Chargers:
        if mcu is None:
            return HostFleet(sessions, settings.threads)
        with untimed():
            from spmds_py.engine.chargers.emulated import EmulatedFleet

            return EmulatedFleet(sessions, mcu, layout, max_rows)

    return complete(solving(scenario, simulated(scenario.faults, make_chargers), history, mcu, progress))


def solving(
    scenario: Scenario,
    reach: Reach,
    history: bool = False,
    mcu: str | Board | None = None,
    progress: Callable[[int], None] | None = None,
) -> Steps[Result]:
    """The whole of a solve, a message at a time."""
    started, settings, sessions = now(), scenario.settings, Sessions.of(scenario)
    limits = None if scenario.places is None else Limits.none(sessions.nodes, scenario.horizon.slots)
    stated, study = Problem.of(scenario, sessions.census(), limits), Study(scenario, sessions, reach)
    run, recorder = study.run, Recorder(scenario, stated, sessions, study.run.traffic)
    if progress:
        run.watchers.append(lambda number, *_: progress(number))
    if history:
        run.watchers.append(recorder)

    if isinstance(tree := stated.network, Matrix) or (
        settings.tighten_ac and settings.method != "uncontrolled"
    ):
        with untimed():
            from .correction import schedule_for_ac

        outcome, named = yield from schedule_for_ac(study, stated)
    else:
        outcome = yield from study.schedule(stated)
        faults = outcome.blame.at_fault.items()
        named = [
            one
            for cause, rows in faults
            for one in culprits(scenario, cause, tree.row_nodes, tree.is_line, rows)
        ]
    answer, blame, coordinator = outcome.answer, outcome.blame, outcome.rounds and outcome.rounds.coordinator
    rates, remarks = outcome.rates(last=True), list(outcome.remarks)
    node_kw = scenario.by_node(sessions.node_kw(rates))
    grouping = coordinator.grouping if isinstance(coordinator, PaperCoordinator) else None
    if grouping and answer.ending != Ending.OPTIMAL:
        remarks.append(
            "SPMDS is approximate: it can settle above the optimum, or past a limit. `active` is exact."
        )
    if blame and answer.ending == Ending.ROUND_LIMIT:
        remarks.append("The rounds ran out before the schedule settled, so a better one may be had.")

    result = Result(
        scenario=scenario,
        status=(Ending.INFEASIBLE if blame else answer.ending).value,
        rounds=run.rounds,
        rates=rates,
        node_kw=node_kw,
        objective_kw2=stated.objective(node_kw.sum(0), dot(rates, rates)),
        gap_bound=answer.proof.gap,
        solve_seconds=now() - started,
        coordinator_seconds=run.coordinator_seconds,
        traffic=run.traffic,
        layout=coordinator.terms.layout if coordinator else None,
        mcu=mcu,
        grouping=grouping,
        culprits=tuple(named),
        proved_in_round=blame.proved_in_round,
        history=tuple(recorder.rounds),
        remarks=tuple(dict.fromkeys(remarks)),
        curve_error_kw=answer.proof.curve_error_kw,
    )
    if result.status == Ending.OPTIMAL and result.unmet:
        result = replace(result, status=Ending.CONVERGED.value)
    if scenario.places is not None and result.unmet:  # the proof knew only of the rows made so far
        result = replace(result, curve_error_kw=None)
    return result
