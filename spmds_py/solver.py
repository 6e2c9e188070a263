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
from .overload import culprits
from .power_flow import ac_voltage_pu, boost, linear_squared_voltage
from .problem import Problem, voltage_holds
from .protocol import Chargers, Sessions
from .referee import HOLDS, relative_gap
from .result import Result
from .rounds import Run, Schedule, Steps, complete
from .stopwatch import now, untimed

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
    problem = stated = Problem.of(scenario)
    recorder = Recorder(scenario, stated)
    if history:
        run.watchers.append(recorder)

    remarks: list[str] = []
    for _ in range(_MAX_TIGHTENINGS):
        ending, rates, gap = yield from _schedule(run, problem, remarks)
        node_kw = stated.sessions.node_kw(rates)
        if (
            not settings.tighten_ac
            or run.at_fault
            or ending == "round_limit"
            or settings.method == "uncontrolled"
        ):
            break
        if (tighter := _tightened(scenario, stated, problem, node_kw)) is None:
            break
        problem = tighter
    if problem is not stated:
        remarks.append(
            "The voltage limit was tightened for the AC flow. The status and gap are for that limit."
        )
    if settings.method == "spmds" and ending != "optimal":
        remarks.append(
            "SPMDS is approximate: it can settle above the optimum, or past a limit. `active` is exact."
        )

    return Result(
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


def _schedule(run: Run, problem: Problem, remarks: list[str]) -> Steps[Schedule]:
    settings = run.scenario.settings
    if problem.broken_by_base.any():
        run.blame("base load", problem.broken_by_base)
    if settings.method == "uncontrolled":
        return _judged(
            problem, uncontrolled_rates(problem.sessions), np.zeros_like(problem.room), settings.tolerance
        )
    if settings.method != "central":
        return (yield from run.schedule(problem, settings.method))
    if (optimum := central_rates(problem)) is not None:
        return _judged(problem, *optimum, settings.tolerance)
    remarks.append("The central solver found no schedule, so this one and its status come from `active`.")
    return (yield from run.schedule(problem, "active"))


def _judged(problem: Problem, rates: Singles, multipliers: Floats, tolerance: float) -> Schedule:
    """Prove what can be proved of a schedule that was made without rounds."""
    node_kw = problem.sessions.node_kw(rates)
    objective, total = problem.objective(node_kw, rates), problem.base + node_kw.sum(0)
    loads = total, np.full_like(total, total.mean())
    gap = relative_gap(
        objective, max(problem.lower_bound(load, multipliers, 1e-9 * objective) for load in loads)
    )
    return "optimal" if gap <= tolerance and problem.excess(node_kw) <= HOLDS else "converged", rates, gap


def _tightened(scenario: Scenario, stated: Problem, problem: Problem, node_kw: Floats) -> Problem | None:
    """`problem` with room left for what the linear model missed, or `None` if the AC voltage holds."""
    feeder, kw = scenario.feeder, scenario.base_kw + node_kw
    ac = ac_voltage_pu(feeder, kw, scenario.base_kvar)
    if voltage_holds(feeder, ac):
        return None
    linear, gain = linear_squared_voltage(feeder, kw, scenario.base_kvar), boost(feeder)[:, None]
    # Where the AC flow collapses there is no error to measure, so give up a quarter of the drop.
    missed = np.where(np.isnan(ac), (feeder.source_pu**2 - linear / gain) / 4, (linear - ac**2) / gain)
    headroom, voltage = problem.headroom.copy(), np.s_[: feeder.n + 1]
    headroom[voltage] = np.minimum(headroom[voltage], stated.headroom[voltage] - missed)
    return replace(problem, headroom=headroom)
