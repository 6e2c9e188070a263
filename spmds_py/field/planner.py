"""One step of a rolling horizon: plan from now on, starting from the last plan, and round the first slot."""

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

from .rounding import effect_of, round_to_steps

_NO_ENERGY_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class Car:
    id: str
    bus: str
    amps: Floats
    """The set-points that its charger accepts, rising from zero."""
    kw: Floats
    """What it draws at each."""
    grid_kwh: float
    """What it still has to draw."""
    cap: Singles
    """The share of each slot from now on that it is plugged in for. Not all zero."""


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
    """Whether these set-points keep within every limit, on the forecast."""
    status: str
    """The plan's, as in `Result`."""
    rounds: int
    shortfall_kwh: dict[str, float]
    """The grid energy that the plan leaves a car without, where that is more than rounding can lose."""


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
    _slot: int = field(default=0, init=False)
    _rates: dict[str, Singles] = field(default_factory=dict, init=False)
    _prices: _Prices | None = field(default=None, init=False)

    def step(
        self, slot: int, cars: Sequence[Car], base_kw: Floats, base_kvar: Floats, limits: Limits | None = None
    ) -> SetPoints:
        """The base load is (nodes, slots from `slot` on), at least as far as any car stays."""
        hours = self.slot_minutes / 60
        planned = [car for car in cars if car.grid_kwh > _NO_ENERGY_KWH] or [
            replace(_NOBODY, bus=self.feeder.buses[0])
        ]
        scenario = self._window(planned, base_kw, base_kvar)
        problem = _limited(Problem.of(scenario), scenario, limits)
        run, ending, rates, coordinator = self._plan(slot, planned, scenario, problem)

        steps_kw = [self._useful_steps(car) for car in planned]
        chosen = round_to_steps(
            scenario.fleet.max_kw * rates[:, 0],
            steps_kw,
            scenario.node,
            problem.tree,
            np.maximum(coordinator.problem.headroom[:, 0] + HOLDS * problem.tolerance, 0),  # perhaps eased
            np.flatnonzero(coordinator.multipliers()[:, 0]),
        )
        kw = [float(steps[i]) for steps, i in zip(steps_kw, chosen, strict=True)]
        effect = effect_of(np.array(kw), scenario.node, problem.tree)

        idle = {car.id: 0.0 for car in cars if car.cap[0]}
        on = [(car, step, own_kw) for car, step, own_kw in zip(planned, chosen, kw, strict=True) if step]
        kwh = rates.sum(1, dtype=np.float64) * scenario.fleet.max_kw * hours
        missing = [(car, car.grid_kwh - own) for car, own in zip(planned, kwh.tolist(), strict=True)]
        return SetPoints(
            slot,
            amps=idle | {car.id: float(car.amps[step]) for car, step, _ in on},
            kw=idle | {car.id: own_kw for car, _, own_kw in on},
            limits_met=bool((effect <= problem.headroom[:, 0] + problem.tolerance).all()),
            status=ending.value,
            rounds=run.rounds,
            shortfall_kwh={car.id: short for car, short in missing if short > car.kw[1] * hours},
        )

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

    def _useful_steps(self, car: Car) -> Floats:
        """A car's mean power at each set-point in this slot, up to the first that gives all it wants."""
        steps_kw = car.kw * car.cap[0]
        enough = steps_kw.searchsorted(car.grid_kwh * 60 / self.slot_minutes) if car.cap[0] else 0
        return steps_kw[: enough + 1]

    def _window(self, cars: Sequence[Car], base_kw: Floats, base_kvar: Floats) -> Scenario:
        """From now until the last car leaves. A car that cannot get all it wants asks for all it can get."""
        cap = np.zeros((len(cars), max(len(car.cap) for car in cars)), np.float32)
        for row, car in zip(cap, cars, strict=True):
            row[: len(car.cap)] = car.cap
        horizon = Horizon("00:00", int(np.flatnonzero(cap.any(0)).max(initial=0)) + 1, self.slot_minutes)
        max_kw, window = np.array([car.kw[-1] for car in cars]), np.s_[:, : horizon.slots]
        most_kwh = max_kw * cap.sum(1, dtype=np.float64) * horizon.slot_hours
        kwh = np.minimum([car.grid_kwh for car in cars], most_kwh)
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


def _limited(problem: Problem, scenario: Scenario, limits: Limits | None) -> Problem:
    """`problem` with those of `limits` that the cars could pass, all charging at once."""
    if limits is None:
        return problem
    tolerance = LINE_TOLERANCE * limits.bound  # taken off the bound, so that the bound itself is never passed
    headroom = (limits.bound - tolerance)[:, None] - limits.matrix @ scenario.base_kw
    kept = (limits.matrix @ problem.sessions.node_kw(problem.sessions.cap) > headroom).any(1)
    return replace(
        problem,
        tree=problem.tree._replace(matrix=limits.matrix[kept]),
        headroom=np.vstack([problem.headroom, headroom[kept]]),
        tolerance=np.append(problem.tolerance, tolerance[kept]),
    )
