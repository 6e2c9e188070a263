"""A fleet that needs no file: so many cars a bus, so many in all, or a share of homes."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

import numpy as np

from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import (
    EFFICIENCY_RANGE,
    MAX_CELLS,
    MAX_CHARGERS,
    MAX_KW_RANGE,
    Floats,
    at_most,
    naming,
    number,
)
from spmds_py.model.clock import moment
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.readers.doubts import about_cars
from spmds_py.readers.section import Section
from spmds_py.words import counted

from .days import came_early, has_several_days, later_days, share_inside
from .needs import BATTERY_KEYS, share
from .placing import Nodes, load_buses, scatter, seeded

_SIZE_KEYS = ("per_bus", "count", "share")
_KEYS = ("home_kw", "buses", "max_kw", "energy_kwh", "arrival", "departure", "efficiency", "seed", "daily")


def generate_fleet(section: Section, feeder: Feeder, horizon: Horizon, base_kw: Floats) -> Fleet:
    section.allow([*_SIZE_KEYS, *_KEYS, *BATTERY_KEYS], "for a generated fleet")
    random = seeded(section)
    nodes, how = _place(section, *load_buses(section, feeder, base_kw), random)
    count, length = len(nodes), horizon.edges[-1]
    times = _Times(section, horizon)
    days = [0, *(later_days(horizon) if times.daily else ())]
    at_most("chargers x slots", count * max(len(days) - 2, 1) * horizon.slots, MAX_CELLS)

    powers = [number("fleet max_kw", kw, *MAX_KW_RANGE) for kw in section.several("max_kw", 6.6)]
    max_kw = random.choice(powers, count)
    energy = _energy(section, count, random)
    # A day is drawn whole before the next, so a longer horizon begins with the same cars.
    drawn = [(energy(), *times.drawn(day, count, random)) for day in days]
    energy_kwh, arrival, departure = (np.column_stack(part) for part in zip(*drawn, strict=True))
    departure[:, :-1] = np.minimum(departure[:, :-1], arrival[:, 1:])
    car, day = np.nonzero((arrival < length) | (np.array(days) == 0))
    max_kw, energy_kwh, arrival, departure = (
        max_kw[car],
        energy_kwh[car, day],
        arrival[car, day],
        departure[car, day],
    )
    cap = horizon.cap(arrival, departure)
    if not cap.any():
        raise section.error(
            "arrival", f"no car is plugged in during the horizon, which starts at {horizon.start}"
        )
    efficiency = section.number("efficiency", 1, *EFFICIENCY_RANGE)
    possible_kwh = cap.sum(1, dtype=float) * max_kw * horizon.slot_hours * efficiency

    notes = [f"The fleet is generated: {count:,} cars, {how}, with seed {section.values.get('seed', 0)}."]
    if day.any():
        notes.append(f"They come back each day, for {len(car):,} stays in all; daily = false gives one each.")
    shares = np.where(day > 0, share_inside(horizon, arrival[:, None], departure[:, None]), 1)
    if cut := int((shares < 1).sum()):
        notes.append(f"The horizon's end cuts {counted(cut, 'stay')} short, and their energy in proportion.")
    energy_kwh = energy_kwh * shares
    if short := np.count_nonzero(energy_kwh > possible_kwh):
        lost = np.maximum(energy_kwh - possible_kwh, 0).sum()
        notes.append(
            f"Clipped the energy of {short:,} of them to what their stay allows ({lost:,.1f} kWh less)."
        )
    cars = [f"ev{index + 1}" for index in car.tolist()]
    return Fleet.from_arrays(
        [feeder.buses[node] for node in nodes[car].tolist()],
        max_kw,
        np.minimum(energy_kwh, possible_kwh),
        cap,
        cars=cars,
        times=(arrival, departure),
        efficiency=efficiency,
        notes=[*notes, *about_cars(cars, max_kw, energy_kwh)],
    )


def _energy(section: Section, count: int, random: np.random.Generator) -> Callable[[], Floats]:
    """A function that draws one day's energy for each car."""

    def span(key: str, default: object, checked: Callable[[object], float]) -> tuple[float, float]:
        low, high = map(checked, section.span(key, default))
        if low > high:
            raise section.error(key, "the range ends before it begins")
        return low, high

    if not section.pick(*BATTERY_KEYS):
        kwh = span("energy_kwh", [5, 25], partial(number, "fleet energy_kwh"))
        return lambda: random.uniform(*kwh, count)
    if "energy_kwh" in section or "soc" not in section or "battery_kwh" not in section:
        raise section.error("soc", "give either energy_kwh, or both battery_kwh and soc")
    sizes = [number("fleet battery_kwh", kwh) for kwh in section.several("battery_kwh", None)]
    battery = random.choice(sizes, count)
    soc, target = (span(key, 1, partial(share, section, key)) for key in ("soc", "target_soc"))
    return lambda: battery * np.maximum(random.uniform(*target, count) - random.uniform(*soc, count), 0)


class _Times:
    """The ranges that the first day's arrivals and departures are drawn from, in minutes."""

    def __init__(self, section: Section, horizon: Horizon) -> None:
        self._section, self._horizon, self._dated = section, horizon, False
        self._arrival, self._departure = (
            self._range("arrival", 0),
            self._range("departure", horizon.edges[-1]),
        )
        self.daily = section.flag("daily", not self._dated) and has_several_days(horizon)
        if self.daily and "departure" not in section:
            self._departure = np.minimum(self._departure, DAY_MINUTES)
        if not self._dated and self._arrival[0] > self._departure[1]:
            if came_early(
                horizon, self._arrival.mean(keepdims=True), self._departure.mean(keepdims=True)
            ).all():
                self._arrival -= DAY_MINUTES
            else:
                self._departure = horizon.days_later(self._departure, 1)

    def _range(self, key: str, default: float) -> Floats:
        section, horizon = self._section, self._horizon
        if key not in section:
            return np.full(2, default, float)
        with naming(f"fleet {key}"):
            ends = [moment(when) for when in section.span(key, None)]
            low, high = (horizon.minutes(when, leaving=key == "departure") for when in ends)
        self._dated |= any(isinstance(when, datetime) for when in ends)
        if low <= high:
            return np.array([low, high])
        if self._dated or low - high < DAY_MINUTES / 2:
            raise section.error(
                key, f"counted from the horizon's start, {horizon.start}, it ends before it begins"
            )
        # The range lies either side of the start's own time.
        return np.array([low - DAY_MINUTES, high] if key == "arrival" else [low, high + DAY_MINUTES])

    def drawn(self, day: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        for key, (low, high) in (("arrival", self._arrival), ("departure", self._departure)):
            minutes = random.uniform(low, high, count) if key in self._section else np.full(count, low)
            yield self._horizon.days_later(minutes, day) if day else minutes


def _place(section: Section, nodes: Nodes, load_kw: Floats, random: np.random.Generator) -> tuple[Nodes, str]:
    """Each car's node, and the rule in words."""
    if "home_kw" in section and "share" not in section:
        raise section.error("home_kw", "it only has a meaning with `share`")
    buses = counted(len(nodes), "bus", "buses")
    if "per_bus" in section:
        per_bus = section.whole("per_bus", 0, 1, MAX_CHARGERS)
        at_most("chargers", per_bus * len(nodes), MAX_CHARGERS)
        return np.repeat(nodes, per_bus), f"{per_bus:,} a bus at {buses}"
    if "count" in section:
        count = section.whole("count", 0, 1, MAX_CHARGERS)
        return np.sort(scatter(count, nodes, load_kw, random)), f"scattered over {buses}"
    owning, home_kw = section.number("share", 0, 0, 1), section.number("home_kw", 5, 0.01)
    homes = np.maximum(np.rint(load_kw / home_kw), 1).astype(np.int64)
    total = int(homes.sum())
    count = round(owning * total)
    at_most("chargers", count, MAX_CHARGERS)
    if count == 0:
        raise section.error("share", f"{owning:g} of {total:,} homes is no car at all")
    owners = np.sort(random.choice(total, count, replace=False))
    return nodes[np.searchsorted(homes.cumsum(), owners, "right")], f"at {total:,} homes of {home_kw:g} kW"
