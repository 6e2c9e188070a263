"""Control a slot at a time, as cars come and go and forecasts change.

>>> import spmds_py
>>> controller = RollingController(spmds_py.load("ieee13"), bookings="none")
>>> bus = controller.scenario.fleet.buses[0]
>>> controller.arrive("van", bus=bus, max_kw=11, energy_kwh=5.5, departure="19:30")
>>> controller.step().amps
{'van': 16.0}
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.problem import Problem
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import (
    EFFICIENCY_RANGE,
    MAX_KW_RANGE,
    Singles,
    did_you_mean,
    naming,
    number,
    one_of,
)
from spmds_py.model.clock import Moment

from .granting import TURN_MINUTES, Turns
from .limits import window, with_charger, with_forecast, worst_case
from .pilot import Pilot, connection_at, connections_of
from .planner import Planner
from .setpoints import Car, SetPoints

BOOKINGS = ("ahead", "on arrival", "none")
Time = str | Moment | float
"""A clock time, a date and time, or minutes from the horizon's start."""


@dataclass
class _Stay:
    car: Car
    """Its `cap` covers the whole horizon."""
    efficiency: float
    known_from: int = 0


class RollingController:
    """Plans with `active` as far as the last known departure, and gives set-points a slot at a time.

    `bookings` says when the scenario's own cars become known: all `ahead`, each `on arrival`, or `none` of
    them. No car starts twice within `turn_minutes`.

    `options` are fields of `Settings` and `Faults`, and override the scenario's. Whatever the
    scenario says, energy gives way in an overload unless `give_way` is among them.
    """

    def __init__(
        self,
        scenario: Scenario,
        pilot: Pilot | None = None,
        *,
        bookings: str = "ahead",
        warm: bool = True,
        turn_minutes: float = TURN_MINUTES,
        **options: Any,
    ) -> None:
        one_of("bookings", bookings, BOOKINGS)
        self._scenario = scenario = scenario.with_options(
            **{"method": "active", "give_way": "energy"} | options
        )
        if scenario.settings.method != "active" or scenario.settings.tighten_ac:
            raise InputError("a rolling controller plans with method 'active', and without tighten_ac")
        self._pilot, self._slot = pilot or Pilot(), 0
        self._planner = Planner(scenario, scenario.horizon.slot_minutes, warm, Turns(turn_minutes))
        self._known, self._limits = scenario, worst_case(Problem.of(scenario))
        self._stays: dict[str, _Stay] = {}
        fleet, node = scenario.fleet, Sessions.of(scenario).node.tolist()
        connections = connections_of(scenario)
        for i, name in enumerate(() if bookings == "none" else fleet.ids):
            grid_kwh = float(fleet.energy_kwh[i] / fleet.efficiency[i])
            max_kw = float(fleet.max_kw[i])
            steps = self._pilot.on(connections[i], max_kw).permitted(max_kw)
            car = Car(name, node[i], *steps, grid_kwh, fleet.cap[i], max_kw)
            known_from = int((car.cap > 0).argmax()) if bookings == "on arrival" else 0
            self._stays[name] = _Stay(car, float(fleet.efficiency[i]), known_from)

    @property
    def scenario(self) -> Scenario:
        """With the latest forecast. Its fleet is the one that it came with."""
        return self._scenario

    @property
    def slot(self) -> int:
        """The slot that the next `step` is for."""
        return self._slot

    @property
    def remaining_kwh(self) -> dict[str, float]:
        """What each battery has yet to gain. Below zero, its last set-point offered more than it needed."""
        return {name: stay.car.grid_kwh * stay.efficiency for name, stay in self._stays.items()}

    def step(self) -> SetPoints:
        """Plan, and move on by one slot. The cars are taken to draw what they are offered."""
        scenario, slot = self._scenario, self._slot
        if slot == scenario.horizon.slots:
            raise InputError(f"the horizon's {slot} slots are over; give the scenario a longer one")
        cars = [
            replace(stay.car, cap=stay.car.cap[slot:])
            for stay in self._stays.values()
            if stay.known_from <= slot and stay.car.cap[slot:].any()
        ]
        slots = max((int(np.flatnonzero(car.cap)[-1]) + 1 for car in cars), default=1)
        points = self._planner.step(slot, cars, window(self._limits, slot, slots))
        for name, kw in points.kw.items():
            stay = self._stays[name]
            stay.car = replace(stay.car, grid_kwh=stay.car.grid_kwh - kw * scenario.horizon.slot_hours)
        self._slot += 1
        return points

    def arrive(
        self,
        id: str,
        *,
        bus: str | int,
        max_kw: float,
        energy_kwh: float,
        departure: Time,
        arrival: Time | None = None,
        efficiency: float = 1.0,
        pilot: Pilot | None = None,
        phase: str | int | None = None,
    ) -> None:
        """A car plugs in now, or books a later `arrival`. `energy_kwh` is what its battery must gain.

        `phase` is as in a fleet. It counts where the scenario goes by phase.
        """
        with naming(f"car {id!r}"):
            if id in self._stays and self._stays[id].car.cap[self._slot :].any():
                raise InputError("its last stay has not ended; use change or leave")
            if str(bus) not in (buses := self._scenario.feeder.node_of):
                raise InputError(f"the feeder has no bus {str(bus)!r}{did_you_mean(str(bus), buses)}")
            efficiency = number("efficiency", efficiency, *EFFICIENCY_RANGE)
            max_kw = number("max_kw", max_kw, *MAX_KW_RANGE)
            start = self._now if arrival is None else self._minutes("arrival", arrival)
            grid_kwh, cap = number("energy_kwh", energy_kwh) / efficiency, self._cap(start, departure)
            node = self._place(str(bus), max_kw, phase) if self._scenario.places else buses[str(bus)]
            steps = (pilot or self._pilot).on(connection_at(self._known, node), max_kw).permitted(max_kw)
            self._stays[id] = _Stay(Car(id, node, *steps, grid_kwh, cap, max_kw), efficiency)

    def _place(self, bus: str, max_kw: float, phase: str | int | None) -> int:
        """Limits by phase cover only the chargers that are known, so a further one has them made anew."""
        known, grown = self._known, with_charger(self._known, bus, max_kw, phase)
        assert known.places is not None
        assert grown.places is not None
        if len(grown.places) == len(known.places):
            here = [s.car for s in self._stays.values() if s.car.node == grown.place[-1]]
            taken_kw = sum(car.kw[-1] for car in here if car.cap[self._slot :].any())
            if taken_kw + max_kw <= known.fleet.max_kw[known.place == grown.place[-1]].sum() * (1 + 1e-9):
                return int(grown.place[-1])
        self._known, self._limits = grown, worst_case(Problem.of(grown))
        for stay in self._stays.values():
            stay.car = replace(stay.car, node=grown.places.index(known.places[stay.car.node]))
        return int(grown.place[-1])

    def leave(self, id: str) -> float:
        """A car unplugs now, or cancels its booking, and is forgotten. Returns its `remaining_kwh`."""
        stay = self._stay(id)
        del self._stays[id]
        self._planner.turns.forget(id)
        return stay.car.grid_kwh * stay.efficiency

    def change(
        self,
        id: str,
        *,
        energy_kwh: float | None = None,
        departure: Time | None = None,
        takes_kw: float | None = None,
    ) -> None:
        """`energy_kwh` is what the battery must gain from now on: a new wish, or a meter's correction.

        `takes_kw` is the most that the car itself draws, if a meter shows it to take less than its pilot.
        """
        stay = self._stay(id)
        car = stay.car
        with naming(f"car {id!r}"):
            if energy_kwh is not None:
                car = replace(car, grid_kwh=number("energy_kwh", energy_kwh) / stay.efficiency)
            if takes_kw is not None:
                car = replace(car, takes_kw=number("takes_kw", takes_kw, *MAX_KW_RANGE))
            if departure is not None:
                # Its arrival, and any gaps in its stay, stand.
                cap, last = self._cap(self._now, departure), np.flatnonzero(car.cap).max(initial=0)
                first = int((car.cap > 0).argmax())
                if first > self._slot and not cap[first:].any():
                    raise InputError(f"departure: {departure} is not after its arrival; use leave to cancel")
                cap[:last] = np.minimum(cap[:last], car.cap[:last])
                car = replace(car, cap=cap)
        stay.car = car

    def forecast(self, base_kw: ArrayLike, base_kvar: ArrayLike | None = None) -> None:
        """Replace the base load. Each is (nodes, slots) for the whole horizon, as in `Scenario`."""
        self._scenario = with_forecast(self._scenario, base_kw, base_kvar)
        self._known = with_forecast(self._known, base_kw, base_kvar)
        self._limits = worst_case(Problem.of(self._known))

    def _stay(self, id: str) -> _Stay:
        if id not in self._stays:
            raise InputError(f"there is no car {id!r}{did_you_mean(str(id), self._stays)}")
        return self._stays[id]

    @property
    def _now(self) -> float:
        return self._slot * self._scenario.horizon.slot_minutes

    def _minutes(self, name: str, when: Time) -> float:
        if not isinstance(when, str | Moment):
            return number(name, when)
        with naming(name):
            return self._scenario.horizon.minutes(when, leaving=name == "departure")

    def _cap(self, start: float, departure: Time) -> Singles:
        end = self._minutes("departure", departure)
        if end <= max(start, self._now):
            raise InputError(f"departure: {departure} is not after its arrival and the current slot's start")
        return self._scenario.horizon.cap([start], [end])[0]
