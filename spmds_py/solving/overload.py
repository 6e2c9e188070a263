"""When no schedule meets every limit: pose the nearest problem that has an answer."""

from dataclasses import replace

import numpy as np

from spmds_core.grid.weighing import dot
from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Overload
from spmds_py.engine.coordinator import Coordinator
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Rounds, Run, Steps
from spmds_py.model.checks import Floats, Singles

from .outcome import Blame, Outcome

_MARGIN = 1.0  # in tolerances: eased limits get this much more than is proved to be needed
_LEAP, _LEAST_LEAP = 2, 100
_SPILL_PRICE = 100  # times the highest price that load and wear can make
_SPILL_GAP = 1e-4  # nearly all of that objective is the shortfall, so this is how near the least it is
_NO_LIMIT = 1e30
_ROUNDS_TO_START_AFRESH = 10  # with fewer left, the schedule in hand is the better one


def best_schedule(run: Run, coordinator: Coordinator) -> Steps[Outcome]:
    """Solve the coordinator's problem. If that proves an overload, `active` finds the best to be had."""
    stated = problem = coordinator.problem
    rounds, easing = Rounds(run, coordinator), Easing(stated)
    blame = blame_on_base(stated, run.rounds)
    while isinstance(found := (yield from rounds.solve(problem)), Overload):
        blame |= Blame({"fleet": found.weights > 0}, run.rounds)
        by_energy = run.scenario.settings.give_way == "energy"
        nearest, afresh = (with_spill_slot(problem), True) if by_energy else easing.past(*found)
        afresh |= not isinstance(rounds.coordinator, ActiveCoordinator)
        if afresh and run.rounds_left >= _ROUNDS_TO_START_AFRESH:
            rounds, problem = Rounds(run, ActiveCoordinator(nearest, run.scenario)), nearest
        elif not by_energy:
            problem = nearest
    rates = np.ascontiguousarray(found.rates[:, : len(stated.base)])
    return Outcome(replace(found, rates=rates), blame, rounds.coordinator)


def blame_on_base(problem: Problem, rounds: int) -> Blame:
    return Blame({"base load": problem.broken_by_base}, rounds) if problem.broken_by_base.any() else Blame()


class Easing:
    """Eases every voltage limit alike, and no further than the proofs show that the worst must go.

    Line limits are eased, all by the same share, only where no voltage could make up for them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._is_line = np.arange(problem.tree.size) >= problem.tree.nodes
        self._eased = np.zeros(problem.tree.size)  # in tolerances

    def past(self, weights: Floats, least: float) -> tuple[Problem, bool]:
        """The problem in which `weights`, whose sum is at least `least`, no longer prove an overload.

        Also whether it was eased well past that, so that the multipliers so far are far too high.
        """
        giving = ~self._is_line
        if (on_lines := weights * self._is_line[:, None]).any():
            least_on_lines = self._problem.least_effect(on_lines)
            if least_on_lines > dot(on_lines, self._now().room):
                weights, least, giving = on_lines, least_on_lines, self._is_line
                self._eased[~giving] = 0  # it may have been making up for the lines

        row, slot = np.nonzero(weights)
        weight, headroom = weights[row, slot], self._now().headroom[row, slot]
        rate = (self._problem.tolerance * giving)[row]
        # The weighted room is convex and rising in the easing, so Newton's method comes down from above.
        lacking = least - dot(weight, np.where(rate > 0, headroom, np.maximum(headroom, 0)))
        more = max(lacking, 0) / dot(weight, rate)
        while slope := weight @ (rate * (headroom + more * rate > 0)):
            step = (weight @ np.maximum(headroom + more * rate, 0) - least) / slope
            more -= step
            if step < 0.01:
                break
        needed = self._eased[giving].max() + max(more, 0) + _MARGIN
        # Easing down to the base load's own worst leaves that as it is, and small steps there take long.
        free = -(self._problem.headroom[giving] / self._problem.tolerance[giving, None]).min()
        self._eased[giving] = max(needed, min(_LEAP * needed + _LEAST_LEAP, free))
        return self._now(), bool(free > needed)

    def _now(self) -> Problem:
        problem = self._problem
        headroom = problem.headroom + (self._eased * problem.tolerance)[:, None]
        return replace(problem, headroom=headroom, eased=True)


def with_spill_slot(problem: Problem) -> Problem:
    """The problem with one more slot, dear but free of limits. What a car puts there is its shortfall."""
    sessions = problem.sessions
    dearest = np.abs(problem.base).max() + sessions.max_kw @ sessions.need / len(problem.base)
    price = _SPILL_PRICE * float(dearest + sessions.rho / sessions.max_kw.min())
    return Problem(
        replace(sessions, cap=np.column_stack([sessions.cap, sessions.need.astype(np.float32)])),
        problem.tree,
        np.append(problem.base, price),
        np.pad(problem.headroom, ((0, 0), (0, 1)), constant_values=_NO_LIMIT),
        problem.tolerance,
        constant=price**2 / 2,
        least_gap=_SPILL_GAP,
    )


def curtailed(problem: Problem, rates: Singles) -> Problem:
    """The problem whose only schedule is `rates`, cut until every limit holds. A row cuts its cars alike."""
    tree, room = problem.tree, problem.room
    effect = tree.apply(problem.sessions.node_kw(rates))
    share = np.ones((tree.nodes, len(problem.base)))
    broken = effect > room + problem.tolerance[:, None] / 2
    for row in np.flatnonzero(broken.any(1)):
        allowed = np.divide(room[row], effect[row], out=np.ones(len(problem.base)), where=broken[row])
        np.minimum(share, allowed, out=share, where=tree.rows(np.array([row])) > 0)
    cap = (rates * share[problem.sessions.node]).astype(np.float32)
    return replace(problem, sessions=replace(problem.sessions, cap=cap, need=cap.sum(1, dtype=np.float64)))
