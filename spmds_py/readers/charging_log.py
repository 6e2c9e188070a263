"""A fleet from a log of real charging sessions. What cannot be used is dropped or clipped, and counted."""

from datetime import date, datetime, timedelta
from functools import cache
from math import ceil

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import EFFICIENCY_RANGE, MAX_CHARGERS, Flags, Floats, naming
from spmds_py.model.clock import Moment, moment
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.words import counted

from .buses import BusFinder
from .fleet_table import car_columns, default_max_kw
from .placing import load_buses, scatter, seeded
from .section import Section
from .tables.layout import TABLE_KEYS, find_layout, read_rows
from .tables.table import Origin, Table
from .text import FileError

_KEYS = ("log", "night", "nights", "max_kw", "buses", "seed", "efficiency", *TABLE_KEYS)


def read_charging_log(
    section: Section, feeder: Feeder, horizon: Horizon, base_kw: Floats
) -> tuple[Fleet, Origin]:
    section.allow(_KEYS, "for a charging log")
    path, columns = section.path("log"), car_columns("arrival", "departure")
    table = read_rows(section, find_layout(section, path, columns, MAX_CHARGERS), columns, note_unused=False)
    if "max_kw" not in table and "max_kw" not in section:
        raise section.error("max_kw", f"{path.name} has no charger power, so give one, such as max_kw = 7.4")
    max_kw = table.numbers("max_kw", np.nan, lenient=True)
    max_kw = np.where(max_kw > 0, max_kw, default_max_kw(section) or np.nan)
    logged_kwh = table.numbers("energy_kwh", np.nan, lenient=True)
    first, last = _nights(section, horizon)
    arrival, departure, nights = _stays(table, horizon, first, last)
    inside = np.minimum(departure, horizon.edges[-1]) - np.maximum(arrival, 0)

    finder = BusFinder(feeder)
    known_bus = (
        np.array([finder.get(bus) is not None for bus in table.cells["bus"]]) if "bus" in table else True
    )
    kept, dropped = _sift(
        table,
        {
            "no readable arrival or departure": np.isnan(arrival),
            "a departure no later than the arrival": departure <= arrival,
            "a stay outside the horizon" + ("" if first is None else " of the chosen nights"): inside <= 0,
            "no readable energy": np.isnan(logged_kwh),
            "no energy above zero": logged_kwh <= 0,
            "no charger power": np.isnan(max_kw),
            "a bus that the feeder does not have": np.logical_not(known_bus),
        },
    )
    if not kept.size:
        dates = [when.date() for when in table.moments("arrival", lenient=True) if isinstance(when, datetime)]
        runs = f" The log runs from {min(dates)} to {max(dates)}." if dates else ""
        raise FileError(f"{table.origin.place}: no session can be used. {' '.join(dropped)}{runs}")

    used = sorted({night for row in kept if (night := nights[row])})
    when = f" on the night of {used[0]}" if len(used) == 1 else ""
    when = f", overlaying {len(used):,} nights from {used[0]} to {used[-1]}" if len(used) > 1 else when
    notes = [*table.notes, f"{path.name}: used {len(kept):,} of {len(table):,} sessions{when}.", *dropped]
    origin = Origin(table.origin.place, np.asarray(table.origin.rows)[kept].tolist(), table.origin.headers)

    cap = horizon.cap(arrival[kept], departure[kept])
    efficiency = section.number("efficiency", 1, *EFFICIENCY_RANGE)
    limits = {
        "to the share of the stay that lies within the horizon": (
            logged_kwh[kept] * inside[kept] / (departure - arrival)[kept]
        ),
        "to what the charger's power allows in the stay": (
            cap.sum(1, dtype=float) * max_kw[kept] * horizon.slot_hours * efficiency
        ),
    }
    energy_kwh = logged_kwh[kept]
    for reason, most_kwh in limits.items():
        if clipped := int((most_kwh < energy_kwh * (1 - 1e-6)).sum()):
            lost = np.maximum(energy_kwh - most_kwh, 0).sum()
            sessions = counted(clipped, "session")
            notes.append(f"Clipped the energy of {sessions} {reason} ({lost:,.1f} kWh less).")
        energy_kwh = np.minimum(energy_kwh, most_kwh)

    if "bus" in table:
        nodes = [finder.node(table.cells["bus"][row]) for row in kept]
    else:
        nodes = scatter(len(kept), *load_buses(section, feeder, base_kw), seeded(section)).tolist()
        notes.append(
            f"The log has no buses: cars were placed at random, with seed {section.values.get('seed', 0)}."
        )
    ids = [table.cells["id"][row] for row in kept] if "id" in table else [""]
    if "" in ids or len(set(ids)) < len(ids):
        ids = [f"row{number}" for number in origin.rows]
    with origin.blamed():
        buses = [feeder.buses[node] for node in nodes]
        return Fleet.from_arrays(
            buses, max_kw[kept], energy_kwh, cap, ids=ids, efficiency=efficiency, notes=notes
        ), origin


def _sift(table: Table, faults: dict[str, Flags]) -> tuple[np.ndarray, list[str]]:
    """The rows with no fault, and a sentence for each fault. A row counts under its first."""
    sound, sentences = np.ones(len(table), bool), []
    for fault, found in faults.items():
        if (rows := np.flatnonzero(sound & found)).size:
            sentences.append(
                f"Dropped {counted(rows.size, 'session')} with {fault} "
                f"(first: row {table.origin.rows[rows[0]]})."
            )
            sound[rows] = False
    return np.flatnonzero(sound), sentences


def _nights(section: Section, horizon: Horizon) -> tuple[date, date] | tuple[None, None]:
    """The first and last dates on which a chosen night begins. Without a choice, the horizon's own or all."""
    if "night" in section and "nights" in section:
        raise section.error("night", "give night or nights, not both")
    key = "night" if "night" in section else "nights"
    if key not in section and horizon.dated:
        return horizon.first.date(), horizon.first.date()
    if section.values.get(key, "all") == "all":
        return None, None
    first, last = section.span(key, None)
    with naming(f"fleet {key}"):
        first, last = moment(first), moment(last)
    if not (isinstance(first, datetime) and isinstance(last, datetime) and first <= last):
        raise section.error(key, 'expected a date, ["first date", "last date"] or "all"')
    return first.date(), last.date()


def _stays(
    table: Table, horizon: Horizon, first: date | None, last: date | None
) -> tuple[Floats, Floats, list[date | None]]:
    """Each session's arrival and departure in minutes from the start of its night, and that night's date.

    A session belongs to the chosen night that holds most of it. A horizon of several days is one night.
    """
    length = horizon.edges[-1]
    period = ceil(length / DAY_MINUTES)
    arrivals, departures = (table.moments(name, lenient=True) for name in ("arrival", "departure"))
    if not horizon.zone and any(when and when.tzinfo for when in arrivals):
        table.notes.append(
            "The log's times have a UTC offset, but the horizon has no timezone, so they were taken as "
            "written. If they are UTC, set `timezone` to get local times."
        )

    @cache
    def start_of(night: int) -> float:
        return horizon.local(datetime.combine(date.fromordinal(night), horizon.first.time())).timestamp()

    def stay(comes: Moment | None, leaves: Moment | None) -> tuple[float, float, date | None]:
        if comes is None or leaves is None:
            return np.nan, np.nan, None
        if not isinstance(comes, datetime):
            raise InputError(f"{comes:%H:%M} has no date; a log needs dates, and a fleet `file` does not")
        comes = horizon.local(comes)
        if not isinstance(leaves, datetime):
            leaves = datetime.combine(comes.date() + timedelta(days=leaves < comes.time()), leaves)
        seconds = comes.timestamp(), horizon.local(leaves).timestamp()
        anchor, today = first.toordinal() if first else 0, comes.toordinal()
        begun = today - (start_of(today) > seconds[0])
        begun -= (begun - anchor) % period
        nights = [begun, begun + period]
        if first and last:
            final = last.toordinal() - (last.toordinal() - anchor) % period
            nights = [min(max(night, anchor), final) for night in nights]
        options = [(*((s - start_of(night)) / 60 for s in seconds), night) for night in nights]
        arrival, departure, night = max(options, key=lambda o: min(o[1], length) - max(o[0], 0))
        return arrival, departure, date.fromordinal(int(night))

    stays = table.parsed("arrival", lambda pair: stay(*pair), zip(arrivals, departures, strict=True))
    arrival, departure, nights = zip(*stays, strict=True)
    return np.array(arrival), np.array(departure), list(nights)
