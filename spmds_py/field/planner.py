"""One step of a rolling horizon: plan from now on, starting from the last plan, and grant the first slot."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Ending
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.problem import LINE_TOLERANCE, Problem
from spmds_py.engine.protocol import Sessions
from spmds_py.engine.referee import HOLDS
from spmds_py.engine.rounds import Run, complete
from spmds_py.model import Faults, Feeder, Fleet, Horizon, Scenario, Settings
from spmds_py.model.checks import Floats, Singles
from spmds_py.solving.overload import best_schedule

from .granting import Claim, Turns, effect_of, grant, most_alone, worst_case

_NO_ENERGY_KWH = 1e-6
_NEARLY_FULL = 0.98


@dataclass(frozen=True, eq=False)
class Car:
    id: str
    bus: str
    amps: Floats
    """The set-points that its charger accepts, rising from zero."""
    kw: Floats
    """The power that each permits."""
    grid_kwh: float
    """What it still has to draw."""
    cap: Singles
    """The share of each slot from now on that it is plugged in for. Not all zero."""
    takes_kw: float = np.inf
    """The most that the car itself draws, where that is known to be less than its charger offers."""
    trial: bool = False
    """Whether to offer it its plan's highest power now, if there is room, to see if it takes that much."""

    @property
    def max_kw(self) -> float:
        return min(float(self.kw[-1]), self.takes_kw)


class Limits(NamedTuple):
    """`matrix @ node_kw <= bound` in every slot, besides the feeder's own limits. No entry is negative."""

    matrix: Floats
    bound: Floats


@dataclass(frozen=True, eq=False)
class SetPoints:
    """What to do in one slot. The dictionaries go by car."""

    slot: int
    amps: dict[str, float]
    """For each car that is plugged in during the slot."""
    kw: dict[str, float]
    """What each of them then draws, as a mean over the slot."""
    limits_met: bool
    """Whether these set-points keep within every limit at every instant, on the forecast."""
    status: str
    """The plan's, as in `Result`."""
    rounds: int
    shortfall_kwh: dict[str, float]
    """The grid energy that the plan leaves a car without, where that is more than rounding can lose."""
    limit_kw: dict[str, float] = field(default_factory=dict)
    """The most that each may draw at any instant. For a DC charger, this is the set-point."""


_NOBODY = Car("", "", np.zeros(2), np.array([0.0, 1.0]), 0.0, np.zeros(1, np.float32))
"""Stands in for an empty fleet, so that the base load is still checked."""


class _Prices(NamedTuple):
    """Where a plan's coordinator ended."""

    charging_kw: Floats
    multipliers: Floats
    step: float


@dataclass
class Planner:
    """Remembers each step's plan, to start the next one from it."""

    feeder: Feeder
    slot_minutes: float
    settings: Settings
    faults: Faults = field(default_factory=Faults)
    warm: bool = True
    turns: Turns = field(default_factory=Turns)
    _slot: int = field(default=0, init=False)
    _rates: dict[str, Singles] = field(default_factory=dict, init=False)
    _prices: _Prices | None = field(default=None, init=False)

    def step(
        self, slot: int, cars: Sequence[Car], base_kw: Floats, base_kvar: Floats, limits: Limits | None = None
    ) -> SetPoints:
        """The base load is (nodes, slots from `slot` on), at least as far as any car stays."""
        hours, now = self.slot_minutes / 60, slot * self.slot_minutes
        planned = [car for car in cars if car.grid_kwh > _NO_ENERGY_KWH] or [
            replace(_NOBODY, bus=self.feeder.buses[0])
        ]
        scenario = self._window(planned, base_kw, base_kvar)
        problem = _limited(Problem.of(scenario), scenario, limits, planned)
        problem = replace(problem, tree=worst_case(problem.tree))
        # Another simulator judges its own limits, and knows nothing of the tolerance.
        stated, leeway = problem.sessions, HOLDS * problem.tolerance * (limits is None)
        if self.settings.give_way == "energy":
            flat = (
                stated.cap * (stated.need / np.maximum(stated.cap.sum(1), 1e-9)).astype(np.float32)[:, None]
            )
            problem = _usable(problem, planned, self._guess(planned, flat, slot - self._slot), leeway)
        run, ending, rates, coordinator = self._plan(slot, planned, scenario, problem)
        if (problem.sessions.need < stated.need).any():
            ending = Ending.INFEASIBLE

        max_kw, cap = stated.max_kw, problem.sessions.cap
        plan_kw, later_kwh = max_kw[:, None] * rates, max_kw * cap[:, 1:].sum(1, dtype=np.float64) * hours
        claims = [
            self.turns.claim(car.id, _claim(car, node, own, later, hours), now)
            for car, node, own, later in zip(
                planned, stated.node.tolist(), plan_kw, later_kwh.tolist(), strict=True
            )
        ]
        room = np.maximum(coordinator.problem.headroom[:, 0] + leeway, 0)  # perhaps eased
        steps = grant(claims, problem.tree, room)
        effect = effect_of(
            np.array([c.kw[i] for c, i in zip(planned, steps, strict=True)]), stated.node, problem.tree
        )

        idle = {car.id: 0.0 for car in cars if car.cap[0]}
        amps, kw, limit_kw, shortfall_kwh = idle.copy(), idle.copy(), idle.copy(), {}
        for car, step, own_kw, later in zip(planned, steps, plan_kw, later_kwh.tolist(), strict=True):
            if step:
                amps[car.id], limit_kw[car.id] = float(car.amps[step]), float(car.kw[step])
                kw[car.id] = min(limit_kw[car.id], car.max_kw) * float(car.cap[0])
            short = car.grid_kwh - min(float(own_kw.sum()) * hours, kw.get(car.id, 0) * hours + later)
            if short > _rounding_kwh(car, hours):
                shortfall_kwh[car.id] = short
        for car in cars:
            self.turns.note(car.id, bool(kw.get(car.id)), now)
        limits_met = bool((effect <= problem.headroom[:, 0] + problem.tolerance).all())
        return SetPoints(slot, amps, kw, limits_met, ending.value, run.rounds, shortfall_kwh, limit_kw)

    def _plan(
        self, slot: int, cars: Sequence[Car], scenario: Scenario, problem: Problem
    ) -> tuple[Run, Ending, Singles, ActiveCoordinator]:
        elapsed = slot - self._slot

        def make_chargers(sessions: Sessions, *_: object) -> HostFleet:
            chargers = HostFleet(sessions, self.settings.threads)
            chargers.start_from(self._guess(cars, chargers.rates(), elapsed))
            return chargers

        first = ActiveCoordinator(problem, scenario)
        # After an arrival, the old prices and step cost more rounds than they save.
        if self._prices and all(car.id in self._rates for car in cars):
            left = np.s_[..., elapsed : elapsed + len(problem.base)]
            charging_kw, multipliers, step = self._prices
            if multipliers[left].shape == problem.headroom.shape:
                first.start_from(problem.base + charging_kw[left], multipliers[left].copy(), step)

        run = Run(scenario, make_chargers)
        outcome = complete(best_schedule(run, first))
        answer, last = outcome.answer, outcome.coordinator
        assert isinstance(last, ActiveCoordinator)
        ending = Ending.INFEASIBLE if outcome.blame else answer.ending
        if self.warm:
            self._slot, self._rates = slot, {car.id: own for car, own in zip(cars, answer.rates, strict=True)}
            # An overload's multipliers have run away, and further limits may be other rows next time.
            sound = ending == Ending.OPTIMAL and not len(problem.tree.matrix)
            self._prices = _Prices(last.load - problem.base, last.multipliers(), last.step) if sound else None
        return run, ending, answer.rates, last

    def _window(self, cars: Sequence[Car], base_kw: Floats, base_kvar: Floats) -> Scenario:
        """From now until the last car leaves. A car that cannot get all it wants asks for all it can get."""
        cap = np.zeros((len(cars), max(len(car.cap) for car in cars)), np.float32)
        for row, car in zip(cap, cars, strict=True):
            row[: len(car.cap)] = car.cap
        # Slots count as hours here, and energy as kW x slots, so that a slot may be of any length.
        horizon = Horizon("00:00", int(np.flatnonzero(cap.any(0)).max(initial=0)) + 1, 60)
        max_kw, window = np.array([car.max_kw for car in cars]), np.s_[:, : horizon.slots]
        wanted = np.array([car.grid_kwh for car in cars]) * 60 / self.slot_minutes
        kwh = np.minimum(wanted, max_kw * cap.sum(1, dtype=np.float64))
        fleet = Fleet.from_arrays([car.bus for car in cars], max_kw, kwh, cap[window])
        return Scenario(
            self.feeder, fleet, horizon, base_kw[window], base_kvar[window], self.settings, self.faults
        )

    def _guess(self, cars: Sequence[Car], flat: Singles, elapsed: int) -> Singles:
        """What is left of each car's last plan. A new car keeps its `flat` schedule."""
        for row, car in zip(flat, cars, strict=True):
            if car.id in self._rates:
                left = self._rates[car.id][elapsed:][: len(row)]
                row[: len(left)], row[len(left) :] = left, 0
        return flat


def _rounding_kwh(car: Car, hours: float) -> float:
    """What rounding to steps can lose a car: its least step, for the time that it has in one slot."""
    return float(car.kw[1] * car.cap.max()) * hours


def _claim(car: Car, node: int, plan_kw: Floats, later_kwh: float, slot_hours: float) -> Claim:
    """`plan_kw` has a mean for each slot. `later_kwh` is the most that the car can get after this one."""
    if not (share := float(car.cap[0])):
        return Claim(node, car.kw[:1], 0.0)
    hours = share * slot_hours
    steps_kw = car.kw[: car.kw.searchsorted(min(car.grid_kwh / hours, car.max_kw)) + 1]
    short = car.grid_kwh - plan_kw.sum() * slot_hours > _rounding_kwh(car, slot_hours)
    must_kw = (car.grid_kwh - later_kwh) / hours
    return Claim(
        node,
        steps_kw,
        plan_kw[0],
        slack=hours + (later_kwh - car.grid_kwh) / car.max_kw,
        must_kw=0.0 if short else steps_kw[steps_kw <= must_kw].max(initial=0),
        spare_kw=np.inf if short else plan_kw.max() * car.trial,
        share=share,
    )


def _usable(problem: Problem, cars: Sequence[Car], rates: Singles, leeway: Floats) -> Problem:
    """`problem` without the slots that a plan of mean powers would count on, and set-points cannot use.

    A car cannot use a slot that has no room for its least step. And in a slot that it is plugged in for a
    part of, it holds its room for the whole. Where `rates` show room to be short, it stays out if it can.
    """
    sessions, tree, least_kw = problem.sessions, problem.tree, np.array([car.kw[1] for car in cars])
    room = np.maximum(problem.headroom + leeway[:, None], 0)
    cap = sessions.cap * (most_alone(sessions.node, least_kw, tree, room) >= least_kw[:, None])
    if (part := (cap > 0) & (cap < 1)).any():
        at_once = np.divide(np.minimum(rates, cap), cap, out=np.zeros_like(cap), where=cap > 0)
        short = tree.apply(sessions.node_kw(at_once)) > _NEARLY_FULL * room
        whole = cap * ~(part & (tree.transpose(short.astype(float))[sessions.node] > 0))
        cap = np.where((whole.sum(1) >= sessions.need)[:, None], whole, cap)
    capacity = cap.sum(1, dtype=np.float64)
    need = np.where(sessions.need > capacity * (1 + 1e-6), capacity, sessions.need)
    return replace(problem, sessions=replace(sessions, cap=cap, need=need))


def _limited(problem: Problem, scenario: Scenario, limits: Limits | None, cars: Sequence[Car]) -> Problem:
    """`problem` with those of `limits` that the cars could pass, all charging at once."""
    if limits is None:
        return problem
    most_kw = replace(problem.sessions, max_kw=np.array([car.kw[-1] for car in cars])).node_kw(
        scenario.fleet.cap > 0
    )
    tolerance = LINE_TOLERANCE * limits.bound
    headroom = limits.bound[:, None] - limits.matrix @ scenario.base_kw
    kept = (limits.matrix @ most_kw > headroom).any(1)
    return replace(
        problem,
        tree=problem.tree._replace(matrix=limits.matrix[kept]),
        headroom=np.vstack([problem.headroom, headroom[kept]]),
        tolerance=np.append(problem.tolerance, tolerance[kept]),
    )
