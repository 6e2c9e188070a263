"""One step of a rolling horizon: plan from now on, starting from the last plan, and grant the first slot."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Ending
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import simulated
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.gap import HOLDS
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Rounds, Run, complete
from spmds_py.grid.network import Tree
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles
from spmds_py.solving.overload import best_schedule

from .granting import Turns, most_alone
from .limits import window
from .setpoints import NO_ENERGY_KWH, Car, SetPoints, SlotPlan

_NEARLY_FULL = 0.98
_NOBODY = Car("", 0, np.zeros(2), np.array([0.0, 1.0]), 0.0, np.zeros(1, np.float32))
"""Stands in for an empty fleet, so that the base load is still checked."""


class _Prices(NamedTuple):
    """Where a plan's coordinator ended."""

    charging_kw: Floats
    multipliers: Floats


@dataclass
class Planner:
    """Remembers each step's plan, to start the next one from it."""

    scenario: Scenario
    """For its settings and its link's faults."""
    slot_minutes: float
    warm: bool = True
    turns: Turns = field(default_factory=Turns)
    leeway: float = HOLDS
    """How far a set-point may pass a limit, in tolerances."""
    _slot: int = field(default=0, init=False)
    _rates: dict[str, Singles] = field(default_factory=dict, init=False)
    _left_out: set[tuple[str, int]] = field(default_factory=set, init=False)
    _prices: _Prices | None = field(default=None, init=False)

    def step(self, slot: int, cars: Sequence[Car], limits: Problem) -> SetPoints:
        """`limits` is a `worst_case` that starts at `slot`, and goes at least as far as any car stays."""
        wanting = [i for i, car in enumerate(cars) if car.grid_kwh > NO_ENERGY_KWH]
        planned = [cars[i] for i in wanting] or [_NOBODY]
        stated, leeway = self._sessions(planned, limits), self.leeway * limits.tolerance
        problem, sessions = window(limits, 0, stated.cap.shape[1]), stated
        if self.scenario.settings.give_way == "energy":
            sessions = self._usable(slot, planned, problem, stated, leeway)
        run, ending, rates, coordinator = self._plan(slot, planned, problem, sessions)
        if (sessions.need < stated.need).any():
            ending = Ending.INFEASIBLE

        kw, usable = np.zeros((len(cars), rates.shape[1])), np.zeros((len(cars), rates.shape[1]), np.float32)
        kw[wanting], usable[wanting] = stated.max_kw[:, None] * rates, sessions.cap
        plan = SlotPlan(
            slot, slot * self.slot_minutes, self.slot_minutes, cars, kw, usable, ending.value, run.rounds
        )
        room = np.maximum(coordinator.problem.headroom[:, 0] + leeway, 0)  # perhaps eased
        return plan.set_points(limits, room, self.turns)

    def _plan(
        self, slot: int, cars: Sequence[Car], problem: Problem, sessions: Sessions
    ) -> tuple[Run, Ending, Singles, ActiveCoordinator]:
        scenario, elapsed = self.scenario, slot - self._slot

        def make_chargers(sessions: Sessions, *_: object) -> HostFleet:
            chargers = HostFleet(sessions, scenario.settings.threads)
            chargers.start_from(self._guess(cars, chargers.rates(), elapsed))
            return chargers

        problem = replace(problem, census=sessions.census())
        first = ActiveCoordinator(problem, scenario.settings)
        # After an arrival, the old prices and step cost more rounds than they save.
        if self._prices and all(car.id in self._rates for car in cars):
            left = np.s_[..., elapsed : elapsed + len(problem.base)]
            charging_kw, multipliers = self._prices
            if multipliers[left].shape == problem.headroom.shape:
                first.start_from(charging_kw[left], multipliers[left].copy())

        reach = simulated(scenario.faults, make_chargers)
        run = Run(scenario.settings, lambda terms, traffic: reach(sessions.on(terms), terms, traffic))
        outcome = complete(best_schedule(Rounds(run, first), problem))
        answer, rates, last = outcome.answer, outcome.rates(), outcome.rounds and outcome.rounds.coordinator
        assert isinstance(last, ActiveCoordinator)
        ending = Ending.INFEASIBLE if outcome.blame else answer.ending
        if self.warm:
            self._slot, self._rates = slot, {car.id: own for car, own in zip(cars, rates, strict=True)}
            # An overload's multipliers have run away, and further limits may be other rows next time.
            sound = (
                ending == Ending.OPTIMAL and isinstance(problem.network, Tree) and problem.priority is None
            )
            self._prices = _Prices(answer.load_kw.sum(0), last.duals().multipliers) if sound else None
        return run, ending, rates, last

    def _sessions(self, cars: Sequence[Car], limits: Problem) -> Sessions:
        """From now until the last car leaves. A car that cannot get all it wants asks for all it can get."""
        cap = np.zeros((len(cars), max(len(car.cap) for car in cars)), np.float32)
        for row, car in zip(cap, cars, strict=True):
            row[: len(car.cap)] = car.cap
        cap = np.ascontiguousarray(cap[:, : np.flatnonzero(cap.any(0)).max(initial=0) + 1])
        node, max_kw = np.array([car.node for car in cars], np.int32), np.array([car.max_kw for car in cars])
        need = np.array([car.grid_kwh for car in cars]) / (max_kw * self.slot_minutes / 60)
        need = np.minimum(need, cap.sum(1, dtype=np.float64))
        return Sessions(limits.network.nodes, node, max_kw, need, cap, limits.rho)

    def _guess(self, cars: Sequence[Car], flat: Singles, elapsed: int) -> Singles:
        """What is left of each car's last plan. A new car keeps its `flat` schedule."""
        for row, car in zip(flat, cars, strict=True):
            if car.id in self._rates:
                left = self._rates[car.id][elapsed:][: len(row)]
                row[: len(left)], row[len(left) :] = left, 0
        return flat

    def _usable(
        self, slot: int, cars: Sequence[Car], problem: Problem, sessions: Sessions, leeway: Floats
    ) -> Sessions:
        """`sessions` without the slots that a plan of mean powers would count on, and set-points cannot use.

        A car cannot use a slot that has no room for its least step. And in a slot that it is plugged in for a
        part of, it holds its room for the whole. Where the last plan shows room to be short, it stays out if
        it can. It then stays out for good, since the room that this frees would only invite it back.
        """
        network, least_kw = problem.network, np.array([car.kw[1] for car in cars])
        room = np.maximum(problem.headroom + leeway[:, None], 0)
        cap = sessions.cap * (most_alone(sessions.node, least_kw, network, room) >= least_kw[:, None])
        if (part := (cap > 0) & (cap < 1)).any():
            flat = (sessions.cap.T * sessions.need / np.maximum(sessions.cap.sum(1), 1e-9)).T.astype(
                np.float32
            )
            rates = self._guess(cars, flat, slot - self._slot)
            at_once = np.divide(np.minimum(rates, cap), cap, out=np.zeros_like(cap), where=cap > 0)
            short = network.apply(sessions.node_kw(at_once)) > _NEARLY_FULL * room
            crowded, left_out = network.transpose(short.astype(float))[sessions.node] > 0, set()
            whole = cap.copy()
            for row, ahead in np.argwhere(part).tolist():
                if crowded[row, ahead] or (cars[row].id, slot + ahead) in self._left_out:
                    whole[row, ahead] = 0
                    left_out.add((cars[row].id, slot + ahead))
            cap, self._left_out = np.where((whole.sum(1) >= sessions.need)[:, None], whole, cap), left_out
        capacity = cap.sum(1, dtype=np.float64)
        need = np.where(sessions.need > capacity * (1 + 1e-6), capacity, sessions.need)
        return replace(sessions, cap=cap, need=need)
