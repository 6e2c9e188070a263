"""Set-points that follow schedules made elsewhere, and make up for what was not drawn as they say."""

from dataclasses import replace

import numpy as np

from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.gap import HOLDS
from spmds_py.engine.problem import Problem
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles

from .granting import Turns
from .limits import window, worst_case
from .pilot import Pilot, connections_of
from .setpoints import Car, SetPoints, SlotPlan

_FINE_STEPS = 1000


class Follower:
    """With no `pilot`, a charger takes any power. A car has an empty schedule until it is given one."""

    def __init__(self, scenario: Scenario, pilot: Pilot | None) -> None:
        self._scenario, fleet = scenario, scenario.fleet
        self._limits, self._turns = worst_case(Problem.of(scenario)), Turns() if pilot else Turns(0)
        self._row = {name: row for row, name in enumerate(fleet.ids)}
        self._schedule_kw, self._drawn_kwh = np.zeros(fleet.cap.shape), np.zeros(len(fleet))
        self._short_kwh = np.zeros(len(fleet))
        nodes, ratings = Sessions.of(scenario).node.tolist(), fleet.max_kw.tolist()
        kinds = list(zip(connections_of(scenario), ratings, strict=True))
        steps = {
            (on, kw): pilot.on(on, kw).permitted(kw) if pilot else _any_power(kw) for on, kw in set(kinds)
        }
        self._cars = [
            Car(name, node, *steps[kind], 0.0, fleet.cap[0], kind[1])
            for name, node, kind in zip(fleet.ids, nodes, kinds, strict=True)
        ]

    def plan(self, name: str, rates: Singles) -> None:
        """Take a car's latest schedule, for the whole horizon."""
        row = self._row[name]
        self._schedule_kw[row] = self._cars[row].takes_kw * rates[: self._scenario.horizon.slots]

    @property
    def shortfall_kwh(self) -> dict[str, float]:
        """The battery energy that each car will go without, as far as is known."""
        fleet = self._scenario.fleet
        short = fleet.by_car(self._short_kwh * fleet.efficiency)
        return {fleet.car_ids[car]: float(short[car]) for car in np.flatnonzero(short)}

    def grant(self, start: float, end: float) -> SetPoints:
        """For a span in minutes, which begins where the last ended and may reach into several slots."""
        horizon, fleet = self._scenario.horizon, self._scenario.fleet
        edges, hours = horizon.edges, (end - start) / 60
        before, within, after = (
            np.diff(edges.clip(*span)) / 60 for span in ((0, start), (start, end), (end, np.inf))
        )
        # Two slots stand for the horizon: this span, and all that follows it.
        spans = np.column_stack([within, after]) / hours
        kw, cap = self._schedule_kw @ spans, (fleet.cap @ spans).astype(np.float32)
        behind_kw = (self._schedule_kw @ before - self._drawn_kwh) / hours
        now_kw = np.clip(kw[:, 0] + behind_kw, 0, fleet.max_kw * cap[:, 0])
        kw = np.column_stack([now_kw, kw.sum(1) + behind_kw - now_kw])
        wanted_kwh = fleet.energy_kwh / fleet.efficiency - self._drawn_kwh
        unplanned = ~self._schedule_kw.any(1)
        kw[unplanned, 1] = wanted_kwh[unplanned] / hours
        cars = [
            replace(car, grid_kwh=kwh, cap=own)
            for car, kwh, own in zip(self._cars, wanted_kwh.tolist(), cap, strict=True)
        ]

        slots = np.flatnonzero(within)
        limits = window(self._limits, slots[0], 1)
        limits = replace(limits, headroom=self._limits.headroom[:, slots].min(1, keepdims=True))
        room = np.maximum(limits.headroom[:, 0] + HOLDS * limits.tolerance, 0)
        plan = SlotPlan(int(slots[0]), start, end - start, cars, kw, cap, "", 0)
        points = plan.set_points(limits, room, self._turns)
        self._drawn_kwh += [points.kw.get(name, 0) * hours for name in fleet.ids]
        self._short_kwh[:] = [points.shortfall_kwh.get(name, 0) for name in fleet.ids]
        return points


def _any_power(max_kw: float) -> tuple[Floats, Floats]:
    return np.zeros(_FINE_STEPS + 1), np.linspace(0, max_kw, _FINE_STEPS + 1)
