"""`solve`: from a scenario to a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from firmware_sim import Board

from .baselines import central_rates, uncontrolled_rates
from .chargers.host import HostFleet
from .coordinators import COORDINATORS
from .errors import InputError
from .history import Recorder
from .model import Scenario
from .model.checks import Floats, Singles
from .overload import culprits, curtailed
from .problem import Problem
from .protocol import Chargers, Sessions
from .referee import HOLDS, relative_gap
from .result import Result
from .rounds import Run, Schedule, Steps, complete
from .stopwatch import now, untimed
from .tightening import Tightening

_MAX_TIGHTENINGS = 8


def solve(
    scenario: Scenario,
    method: str | None = None,
    *,
    mcu: str | Board | None = None,
    history: bool = False,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Result:
    """Schedule the fleet. `options` are fields of `Settings` and `Faults`, and override the scenario's.

    `mcu` names a target or a board whose machine code then runs every update. `history` keeps each
    round's figures, and `progress` is told its number.
    """
    scenario = scenario.with_options(method=method, **options)
    settings = scenario.settings
    if settings.method not in COORDINATORS and (mcu is not None or scenario.faults.simulated):
        raise InputError(f"method {settings.method!r} has no rounds, so it takes no chip and no link faults")

    def make_chargers(sessions: Sessions, layout: str, max_rows: int) -> Chargers:
        if mcu is None:
            return HostFleet(sessions, settings.threads)
        with untimed():
            from .chargers.emulated import EmulatedFleet

            return EmulatedFleet(sessions, mcu, layout, max_rows)

    run = Run(scenario, make_chargers)
    if progress:
        run.watchers.append(lambda number, *_: progress(number))
    return complete(solving(run, history, mcu))


def solving(run: Run, history: bool = False, mcu: str | Board | None = None) -> Steps[Result]:
    """The whole of a solve, a broadcast at a time."""
    started, scenario, settings = now(), run.scenario, run.scenario.settings
    stated = Problem.of(scenario)
    recorder = Recorder(scenario, stated)
    if history:
        run.watchers.append(recorder)

    remarks: list[str] = []
    if settings.tighten_ac and settings.method != "uncontrolled":
        ending, rates, gap = yield from _schedule_for_ac(run, stated, remarks)
    else:
        ending, rates, gap = yield from _schedule(run, stated, remarks)
    node_kw = stated.sessions.node_kw(rates)
    if run.method == "spmds" and ending != "optimal":
        remarks.append(
            "SPMDS is approximate: it can settle above the optimum, or past a limit. `active` is exact."
        )
    if run.at_fault and ending == "round_limit":
        remarks.append("The rounds ran out before the schedule settled, so a better one may be had.")

    result = Result(
        scenario=scenario,
        status="infeasible" if run.at_fault else ending,
        rounds=run.rounds,
        rates=rates,
        node_kw=node_kw,
        objective_kw2=stated.objective(node_kw, rates),
        gap_bound=gap,
        solve_seconds=now() - started,
        coordinator_seconds=run.coordinator_seconds,
        traffic=run.traffic,
        layout=run.layout,
        mcu=mcu,
        grouping=run.grouping,
        culprits=tuple(
            culprit for fault in run.at_fault.items() for culprit in culprits(scenario, stated, *fault)
        ),
        proved_in_round=run.proved_in_round,
        history=tuple(recorder.rounds),
        remarks=tuple(dict.fromkeys(remarks)),
    )
    return replace(result, status="converged") if result.status == "optimal" and result.unmet else result


def _schedule(run: Run, problem: Problem, remarks: list[str]) -> Steps[Schedule]:
    settings = run.scenario.settings
    method = settings.method
    if problem.broken_by_base.any():
        run.blame("base load", problem.broken_by_base)
    if method == "uncontrolled":
        return _judged(problem, uncontrolled_rates(problem.sessions), 0 * problem.room, settings.tolerance)
    if method == "central" and (optimum := central_rates(problem)) is not None:
        return _judged(problem, *optimum, settings.tolerance)
    ending, rates, gap = yield from run.schedule(problem, "active" if method == "central" else method)
    if run.method != method:
        remarks.append(f"`{method}` found no schedule within the limits, so this one comes from `active`.")
    unsettled = settings.give_way == "energy" and run.at_fault and ending == "round_limit"
    if unsettled and problem.excess(problem.sessions.node_kw(rates)) > HOLDS:
        remarks.append("The schedules still broke a limit, so one more round cut them back until it held.")
        _, rates, _ = yield from run.schedule(curtailed(problem, rates), "active")
        gap = 1.0
    return ending, rates, gap


def _schedule_for_ac(run: Run, stated: Problem, remarks: list[str]) -> Steps[Schedule]:
    """Only the first problem's overload is proved. The later ones are estimates of the AC limit."""
    settings, tightening = run.scenario.settings, Tightening(run.scenario, stated)
    ending, rates, gap = yield from _schedule(run, tightening.first, remarks)
    proved, proved_in_round = run.at_fault, run.proved_in_round
    if "fleet" in proved and settings.give_way == "voltage":
        return ending, rates, gap
    for _ in range(_MAX_TIGHTENINGS):
        if run.rounds >= settings.max_rounds or not (
            problem := tightening.after(stated.sessions.node_kw(rates))
        ):
            break
        remarks.append(
            "The voltage limit was tightened for the AC flow. The status and gap are for that limit."
        )
        run.at_fault = {}
        ending, rates, gap = yield from _schedule(run, problem, remarks)
        if "fleet" in run.at_fault and ending == "optimal":
            ending = "converged"
    run.at_fault, run.proved_in_round = proved, proved_in_round
    return ending, rates, gap


def _judged(problem: Problem, rates: Singles, multipliers: Floats, tolerance: float) -> Schedule:
    """Prove what can be proved of a schedule that was made without rounds."""
    node_kw = problem.sessions.node_kw(rates)
    objective, total = problem.objective(node_kw, rates), problem.base + node_kw.sum(0)
    loads = total, np.full_like(total, total.mean())
    gap = relative_gap(
        objective, max(problem.lower_bound(load, multipliers, 1e-9 * objective) for load in loads)
    )
    return "optimal" if gap <= tolerance and problem.excess(node_kw) <= HOLDS else "converged", rates, gap
