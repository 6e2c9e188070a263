"""Holding the limits in the full AC flow, with an engine that knows only linear ones.

Each turn solves a linear problem, runs the AC flow under its schedule, and moves every row's bounds so that
the row tells the truth there. The chargers and the prices go on from one turn to the next.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Ending
from spmds_py.engine.problem import Problem
from spmds_py.engine.referee import HOLDS
from spmds_py.engine.rounds import Rounds, Steps
from spmds_py.grid.ac import AcGrid
from spmds_py.grid.state import ac_state
from spmds_py.grid.tree_rows import TreeRows
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats
from spmds_py.paper.coordinator import PaperCoordinator
from spmds_py.results.culprits import Culprit, culprits

from .bounds import Bounds
from .methods import Study
from .outcome import Blame, Outcome

if TYPE_CHECKING:
    from spmds_py.grid.rows import CircuitRows

_MAX_TURNS = 14
_MAX_OVERLOADED_TURNS = 3  # in a row
_LONGEST_TURN = 200  # rounds, or as many as have gone before
_PAPER_TURN = 25  # rounds: the paper's methods take hundreds, so they are corrected on the way
_PAPER_PATIENCE = 6  # turns in which they must halve their excess, or `active` takes over
_PAPER_SHARE = 0.7  # of the rounds, after which it does anyway
_REMARK = "The limits were made linear at the AC flow of this schedule. The status and gap are for those."


def schedule_for_ac(study: Study, stated: Problem) -> Steps[tuple[Outcome, list[Culprit]]]:
    """`stated` is a balanced feeder's linear problem, or for any other the problem with no rows yet."""
    scenario, run, settings = study.scenario, study.run, study.run.settings
    rows = TreeRows(scenario) if scenario.places is None else _circuit_rows(scenario, stated)
    bounds = Bounds(stated, rows.controlled)
    if scenario.places is None:
        bounds.see(rows.measure(idle := np.zeros_like(scenario.base_kw)), idle)
        bounds.correct()

    outcome, overload, remarks, overloaded = None, None, list[str](), 0
    by_paper, trail = settings.method in ("spmds", "spds", "rpds"), list[tuple[float, float]]()
    while True:
        until = run.rounds + (_PAPER_TURN if by_paper else max(_LONGEST_TURN, run.rounds))
        outcome = yield from study.schedule(problem := bounds.problem, outcome, until=until)
        remarks += outcome.remarks
        load_kw = study.sessions.node_kw(rates := outcome.rates())
        if settings.method == "uncontrolled":
            break
        proof = outcome.blame.at_fault.get("fleet")
        overloaded = 0 if proof is None else overloaded + 1
        if proof is not None:
            overload = rows.node, problem.network.is_line, proof, outcome.blame.proved_in_round
        bounds.see(rows.measure(load_kw), load_kw)
        ended = outcome.answer.ending != Ending.ROUND_LIMIT
        by_paper = bool(outcome.rounds and isinstance(outcome.rounds.coordinator, PaperCoordinator))
        trail.append((bounds.excess, problem.objective(load_kw.sum(0), 0)))
        if by_paper and bounds.excess <= HOLDS and not ended and _at_rest(trail, settings.tolerance):
            outcome = replace(outcome, answer=outcome.answer._replace(ending=Ending.CONVERGED))
            break
        if run.rounds_left <= 0 or (ended and _is_settled(bounds, overloaded)):
            break
        out_of_time = run.rounds > _PAPER_SHARE * settings.max_rounds and bounds.excess > HOLDS
        if by_paper and (out_of_time or _is_stuck(trail)):
            bounds.correct(afresh=True)
            outcome = replace(outcome, rounds=Rounds(run, ActiveCoordinator(bounds.problem, settings)))
            by_paper = False
        else:
            bounds.correct(counts=ended, lagging=by_paper and not ended)

    found = _base_faults(study, load_kw)
    blame = Blame({"base load": np.ones((1, 1), bool)}, 0) if found else Blame()
    short = (rates.sum(1, dtype=np.float64) < (1 - 1e-5) * study.sessions.need).any()
    if overload and (short or ac_state(scenario, load_kw).unmet(scenario.feeder)):
        node, is_line, proof, proved_in_round = overload
        found += culprits(scenario, "fleet", node, is_line, proof)
        blame |= Blame({"fleet": proof}, proved_in_round)
    remarks += [_REMARK] * bool(problem.network.size)
    return replace(outcome, blame=blame, remarks=tuple(remarks)), found


def _circuit_rows(scenario: Scenario, stated: Problem) -> "CircuitRows":
    from spmds_py.grid.rows import CircuitRows  # SciPy is slow to import

    return CircuitRows(AcGrid.of(scenario), stated.census.power_kw)


def _is_settled(bounds: Bounds, overloaded: int) -> bool:
    """Whether another turn would change nothing that matters."""
    if bounds.turns >= _MAX_TURNS:
        return True
    if bounds.excess > HOLDS:
        return overloaded >= _MAX_OVERLOADED_TURNS or (overloaded > 1 and bounds.foresaw_excess())
    return not bounds.is_timid()


def _at_rest(trail: list[tuple[float, float]], tolerance: float) -> bool:
    """`trail` has each turn's excess and objective."""
    return len(trail) > 1 and abs(trail[-1][1] - trail[-2][1]) <= tolerance * trail[-1][1]


def _is_stuck(trail: list[tuple[float, float]]) -> bool:
    """SPMDS's chargers hear only some of the limits, and cannot reach every schedule."""
    excess = [excess for excess, _ in trail[-_PAPER_PATIENCE - 1 :]]
    return len(excess) > _PAPER_PATIENCE and min(excess[1:]) > max(excess[0] / 2, HOLDS)


def _base_faults(study: Study, load_kw: Floats) -> list[Culprit]:
    """What the base load breaks by itself, and the cars have not mended."""
    scenario, feeder = study.scenario, study.scenario.feeder
    state = ac_state(scenario, load_kw)
    if not state.unmet(feeder):
        return []
    now, alone = state.excess(feeder), ac_state(scenario, 0 * load_kw).excess(feeder)
    low, high, full = ((now[kind] > 0) & (alone[kind] > 0) for kind in ("low", "high", "full"))
    line, node = np.divmod(np.arange(2 * len(low), dtype=np.int32), len(low))
    return culprits(scenario, "base load", node, line > 0, np.vstack([low | high, full]))
