"""Holding the limits in the full AC flow, with an engine that knows only linear ones.

Each turn solves a linear problem, runs the AC flow under its schedule, and moves every row's bounds so that
the row tells the truth there. The chargers and the prices go on from one turn to the next.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Ending
from spmds_py.engine.gap import HOLDS
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Rounds, Steps
from spmds_py.grid.ac import AcGrid
from spmds_py.grid.state import ac_state
from spmds_py.grid.tree_rows import TreeRows
from spmds_py.model import Scenario
from spmds_py.model.checks import LARGEST, Flags, Floats, Indices, Singles
from spmds_py.paper.coordinator import PaperCoordinator
from spmds_py.results.culprits import Culprit, culprits

from .bounds import Bounds
from .methods import Study
from .outcome import Blame, Outcome

if TYPE_CHECKING:
    from spmds_py.grid.rows import CircuitRows

_MAX_TURNS = 14
_MAX_OVERLOADED_TURNS = 3  # in a row
_TURNS_FOR_BOTH_STARTS = 4
_ONE_START = (
    "The controls start as they settle at the model's own load. Started as the script leaves them, with no "
    "solution before the first slot, they can pass a limit."
)
_SURE = 0.25
_WORSE = 1.05  # times the excess of an earlier turn: the chargers then go back to that one's schedule
_CUT_BELOW = 20  # tolerances
_LONGEST_TURN = 200  # rounds, or as many as have gone before
_PAPER_TURN = 25  # rounds: the paper's methods take hundreds, so they are corrected on the way
_PAPER_PATIENCE = 6  # turns in which they must halve their excess, or `active` takes over
_PAPER_SHARE = 0.7  # of the rounds, after which it does anyway
_REMARK = "The limits were made linear at the AC flow of this schedule. The status and gap are for those."


class _Overload(NamedTuple):
    """The last proof that the fleet cannot be charged, and its rows' names."""

    node: Indices
    is_line: Flags
    rows: Flags
    in_round: int | None


def schedule_for_ac(study: Study, stated: Problem) -> Steps[tuple[Outcome, list[Culprit]]]:
    """`stated` is a balanced feeder's linear problem, or for any other the problem with no rows yet."""
    scenario = study.scenario
    if scenario.settings.method == "uncontrolled":
        outcome, overload = (yield from study.schedule(stated)), None
    else:
        outcome, overload = yield from _Turns(study, stated).take()
    rates = outcome.rates()
    load_kw = study.sessions.node_kw(rates)
    unmet = ac_state(scenario, load_kw).unmet(scenario.feeder)
    found = _base_faults(scenario, load_kw) if unmet else []
    blame = Blame({"base load": np.ones((1, 1), bool)}, 0) if found else Blame()
    if overload and (unmet or _falls_short(study, rates)):
        found += culprits(scenario, "fleet", *overload[:3])
        blame |= Blame({"fleet": overload.rows}, overload.in_round)
    return replace(outcome, blame=blame), found


class _Turns:
    def __init__(self, study: Study, stated: Problem) -> None:
        scenario = study.scenario
        self._study, self._run, self._settings = study, study.run, scenario.settings
        self._rows = TreeRows(scenario) if scenario.places is None else _circuit_rows(scenario, stated)
        self._bounds = Bounds(stated, self._rows.controlled)
        self._trail: list[tuple[float, float]] = []
        """Each turn's excess and objective."""
        if scenario.places is None:
            self._bounds.see(self._rows.measure(idle := np.zeros_like(scenario.base_kw)), idle)
            self._bounds.correct()

    def take(self) -> Steps[tuple[Outcome, _Overload | None]]:
        study, run, bounds, settings = self._study, self._run, self._bounds, self._settings
        outcome, overload, remarks, overloaded = None, None, list[str](), 0
        best: tuple[float, float, Singles] | None = None
        by_paper = settings.method in ("spmds", "spds", "rpds")
        while True:
            until = run.rounds + (_PAPER_TURN if by_paper else max(_LONGEST_TURN, run.rounds))
            outcome = yield from study.schedule(problem := bounds.problem, outcome, until=until)
            remarks += [*outcome.remarks, *[_REMARK] * bool(problem.network.size)]
            proof = outcome.blame.at_fault.get("fleet")
            eased = outcome.rounds and outcome.rounds.coordinator.problem.eased
            overloaded = overloaded + 1 if eased or proof is not None else 0
            if proof is not None:
                overload = _Overload(
                    self._rows.node, problem.network.is_line, proof, outcome.blame.proved_in_round
                )
            self._see(rates := outcome.rates())
            ended, holds = outcome.answer.ending != Ending.ROUND_LIMIT, bounds.excess <= HOLDS
            by_paper = bool(outcome.rounds and isinstance(outcome.rounds.coordinator, PaperCoordinator))
            if ended and (best is None or bounds.excess <= max(best[0], HOLDS)):
                best = bounds.excess, bounds.harm, rates

            if overload and settings.give_way == "energy" and _falls_short(study, rates):
                if not ended or bounds.excess < _CUT_BELOW or bounds.turns >= _MAX_TURNS / 2:
                    outcome = outcome if holds else (yield from self._cut_back(outcome))
                    break
            elif by_paper and holds and not ended and self._at_rest():
                outcome = replace(outcome, answer=outcome.answer._replace(ending=Ending.CONVERGED))
                break
            elif self._is_settled(overloaded) if ended else overloaded and not by_paper:
                break
            if run.rounds_left <= 0:
                break
            if by_paper and not holds and self._is_stuck():
                bounds.correct(afresh=True)
                outcome = replace(outcome, rounds=Rounds(run, ActiveCoordinator(bounds.problem, settings)))
                by_paper = False
            else:
                bounds.correct(counts=ended, lagging=by_paper and not ended)
        worse = best and bounds.excess > max(_WORSE * best[0], HOLDS) and bounds.harm > best[1]
        if best and worse and settings.give_way == "voltage":
            outcome = yield from self._go_back(best[2], outcome)
        elif self._rows.has_raw_start and _meets_all(study, outcome.rates()):
            outcome, both = yield from self._hold_from_both_starts(outcome)
            remarks += [_ONE_START] * (not both) + [_REMARK] * bool(bounds.problem.network.size)
        return replace(outcome, remarks=tuple(remarks)), overload

    def _hold_from_both_starts(self, first: Outcome) -> Steps[tuple[Outcome, bool]]:
        """Taps remember where they began, and a user may or may not solve the script before the first slot.

        So the bounds tighten for each start in turn. If no schedule is found for both, the first one stands.
        """
        study, bounds, outcome, raw_start = self._study, self._bounds, first, True
        rates = first_rates = first.rates()
        self._see(rates, raw_start)
        if bounds.excess <= HOLDS:
            return first, True
        bounds.only_tighten()
        for _ in range(_TURNS_FOR_BOTH_STARTS):
            bounds.correct(counts=True)
            outcome = yield from study.schedule(
                bounds.problem, outcome, until=self._run.rounds + _LONGEST_TURN
            )
            rates = outcome.rates()
            gave_up = outcome.answer.ending == Ending.ROUND_LIMIT or "fleet" in outcome.blame.at_fault
            if gave_up or _falls_short(study, rates):
                break
            self._see(rates, raw_start)
            if bounds.excess <= HOLDS:
                self._see(rates, raw_start := not raw_start)
                if bounds.excess <= HOLDS:
                    return outcome, True
        held = yield from self._go_back(first_rates, first)
        return replace(held, answer=first.answer), False

    def _go_back(self, rates: Singles, outcome: Outcome) -> Steps[Outcome]:
        problem = self._bounds.problem
        return self._study.hold(
            replace(problem, headroom=problem.headroom + LARGEST, footroom=None), rates, outcome
        )

    def _see(self, rates: Singles, raw_start: bool = False) -> None:
        load_kw = self._study.sessions.node_kw(rates)
        self._bounds.see(self._rows.measure(load_kw, raw_start), load_kw)
        self._trail.append((self._bounds.excess, self._bounds.problem.objective(load_kw.sum(0), 0)))

    def _is_settled(self, overloaded: int) -> bool:
        """Whether another turn would change nothing that matters."""
        bounds = self._bounds
        if bounds.excess <= HOLDS:
            return not bounds.is_timid()
        # An overload is sure once it is large beside what the last correction had to make up for.
        sure = len(self._trail) > 1 and bounds.excess > _SURE * self._trail[-2][0]
        if overloaded > self._rows.controlled and sure and bounds.foresaw_excess():
            return True
        return bounds.turns >= _MAX_TURNS or overloaded >= _MAX_OVERLOADED_TURNS

    def _at_rest(self) -> bool:
        objectives = [objective for _, objective in self._trail[-2:]]
        return len(objectives) > 1 and bool(np.ptp(objectives) <= self._settings.tolerance * objectives[1])

    def _is_stuck(self) -> bool:
        """SPMDS's chargers hear only some of the limits, and cannot reach every schedule."""
        first, *later = (excess for excess, _ in self._trail[-_PAPER_PATIENCE - 1 :])
        stalled = len(later) == _PAPER_PATIENCE and min(later) > max(first / 2, HOLDS)
        return stalled or self._run.rounds > _PAPER_SHARE * self._settings.max_rounds

    def _cut_back(self, outcome: Outcome) -> Steps[Outcome]:
        """Energy is giving way anyhow, so the last of the excess is just taken off the schedules."""
        rates = outcome.rates()
        for _ in range(_MAX_TURNS // 2):
            self._bounds.correct(counts=True)
            self._see(rates := self._study.cut_back(self._bounds.problem, rates))
            if self._bounds.excess <= HOLDS:
                break
        return (yield from self._study.hold(self._bounds.problem, rates, outcome))


def _meets_all(study: Study, rates: Singles) -> bool:
    state = ac_state(study.scenario, study.sessions.node_kw(rates))
    return not (state.unmet(study.scenario.feeder) or _falls_short(study, rates))


def _falls_short(study: Study, rates: Singles) -> bool:
    return bool((rates.sum(1, dtype=np.float64) < (1 - 1e-5) * study.sessions.need).any())


def _circuit_rows(scenario: Scenario, stated: Problem) -> "CircuitRows":
    from spmds_py.grid.rows import CircuitRows  # SciPy is slow to import

    return CircuitRows(AcGrid.of(scenario), stated.census.power_kw)


def _base_faults(scenario: Scenario, load_kw: Floats) -> list[Culprit]:
    """What the base load breaks by itself, and the cars have not mended."""
    now, alone = (ac_state(scenario, kw).excess(scenario.feeder) for kw in (load_kw, 0 * load_kw))
    low, high, full = ((now[kind] > 0) & (alone[kind] > 0) for kind in ("low", "high", "full"))
    line, node = np.divmod(np.arange(2 * len(low), dtype=np.int32), len(low))
    return culprits(scenario, "base load", node, line > 0, np.vstack([low | high, full]))
