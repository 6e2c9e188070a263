"""Car parks and streets, and what real chargers would do there under OCPP profiles."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from spmds_py import Feeder, Fleet, Horizon, Scenario

START = "2025-01-13T17:00+01:00"
SLOTS, SLOT_MINUTES, KV, VOLTS = 56, 15, 0.4, 230


@dataclass(frozen=True)
class Site:
    parent: np.ndarray  # of bus j + 1; bus 0 is the source
    r_ohm: np.ndarray
    limit_kw: np.ndarray
    v_min: float
    base_kw: np.ndarray  # (lines, slots)
    bus: np.ndarray
    max_kw: np.ndarray
    kwh: np.ndarray
    stay: np.ndarray  # (cars, 2), in whole minutes

    def scenario(self, **cars):
        buses = np.arange(len(self.parent)) + 1
        feeder = Feeder.from_lines(
            self.parent.tolist(),
            buses.tolist(),
            self.r_ohm,
            0,
            kv=KV,
            v_min_pu=self.v_min,
            limit_kw=self.limit_kw,
        )
        horizon, base = Horizon(START, SLOTS, SLOT_MINUTES), np.vstack([np.zeros(SLOTS), self.base_kw])
        fleet = Fleet.from_arrays(self.bus.tolist(), self.max_kw, self.kwh, horizon.cap(*self.stay.T), **cars)
        return Scenario(feeder, fleet, horizon, base, 0 * base)

    def grid(self, car_kw):
        """Each line's flow and each bus's voltage by LinDistFlow, from each car's power in each minute."""
        below = np.eye(len(self.parent))
        for line, parent in enumerate(self.parent):
            if parent:
                below[:, line] += below[:, parent - 1]
        flow = below @ np.repeat(self.base_kw, SLOT_MINUTES, 1) + below[:, self.bus - 1] @ car_kw
        return flow, np.sqrt(1 - below.T @ (2 * self.r_ohm[:, None] * flow / (1000 * KV**2)))

    @property
    def plugged(self):
        minute = np.arange(SLOTS * SLOT_MINUTES)
        return (self.stay[:, :1] <= minute) & (minute < self.stay[:, 1:])


def make(kind, seed, room=1.0):
    """With a `room` of 1, the limits are just those of each car charging evenly over its stay."""
    random = np.random.default_rng(seed)
    if kind == "car park":  # a main, two floors and six panels
        parent, r_ohm, bus = (
            np.array([0, 1, 1, 2, 2, 2, 3, 3, 3]),
            np.full(9, 1e-4),
            np.repeat(np.arange(4, 10), 6),
        )
    else:  # two cables of twelve homes
        parent, r_ohm, bus = (
            np.arange(24) * (np.arange(24) != 12),
            random.uniform(0.003, 0.009, 24),
            random.integers(1, 25, 24),
        )
    arrival = random.integers(0, 300, len(bus))
    stay = np.column_stack([arrival, np.minimum(arrival + random.integers(120, 700, len(bus)), 840)])
    max_kw, hours = random.choice([3.7, 7.4, 11, 22], len(bus)), np.diff(stay)[:, 0] / 60
    kwh = np.minimum(random.uniform(5, 35, len(bus)), 0.8 * max_kw * hours)
    base_kw = (
        random.uniform(0.5, 2, (len(parent), 1))
        * random.uniform(0.8, 1.2, SLOTS)
        * np.linspace(1, 0.4, SLOTS)
    )
    parts = base_kw, bus, max_kw, kwh, stay
    free = Site(parent, r_ohm, np.full(len(parent), np.inf), 0.5, *parts)
    flow, voltage = free.grid(room * free.plugged * (kwh / hours)[:, None])
    if kind == "car park":
        return Site(parent, r_ohm, flow.max(1), 0.9, *parts)
    return Site(parent, r_ohm, free.limit_kw, voltage.min(), *parts)


def schedule_of(request):
    if "csChargingProfiles" in request:
        return request["csChargingProfiles"]["chargingSchedule"]
    (schedule,) = request["chargingProfile"]["chargingSchedule"]
    return schedule


def permitted_kw(request):
    """In each minute of the horizon. Where a profile says nothing, a charger has no limit."""
    schedule, kw = schedule_of(request), np.full(SLOTS * SLOT_MINUTES, np.inf)
    late = (datetime.fromisoformat(schedule["startSchedule"]) - datetime.fromisoformat(START)).total_seconds()
    second = 60 * np.arange(len(kw)) - late
    for period in schedule["chargingSchedulePeriod"]:
        assert period["startPeriod"] % 60 == 0  # so a replay by the minute sees every instant
        watts = {"W": 1, "A": VOLTS * period.get("numberPhases", 3)}[schedule["chargingRateUnit"]]
        kw[(period["startPeriod"] <= second) & (second < schedule["duration"])] = (
            period["limit"] * watts / 1000
        )
    return kw


def replay(site, requests):
    """Check the limits with every charger at its ceiling all night. Returns the kWh that each car lacks."""
    ceiling = np.array([permitted_kw(request) for request in requests])
    flow, voltage = site.grid(ceiling)
    assert (flow <= site.limit_kw[:, None] * (1 + 1e-8)).all()
    assert voltage.min() >= site.v_min - 1e-9
    return np.maximum(site.kwh - (np.minimum(ceiling, site.max_kw[:, None]) * site.plugged).sum(1) / 60, 0)
