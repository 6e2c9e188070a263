"""A fleet from a log of real charging sessions. What cannot be used is dropped or clipped, and counted."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import EFFICIENCY_RANGE, MAX_CHARGERS, Flags, Floats
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.doubts import about_cars
from spmds_py.readers.section import Section
from spmds_py.readers.tables.layout import TABLE_KEYS, find_layout
from spmds_py.readers.tables.rows import read_rows
from spmds_py.readers.tables.table import Origin, Table
from spmds_py.readers.text import FileError
from spmds_py.words import counted

from . import needs
from .columns import car_columns
from .nights import DURATION, Times, chosen_nights, on_nights, session_times
from .placing import load_buses, scatter, seeded
from .repeats import IDENTITIES, note_overlaps, repeated

_KEYS = (
    "log",
    "night",
    "nights",
    "buses",
    "seed",
    "efficiency",
    "battery_kwh",
    *needs.POWER_KEYS,
    *TABLE_KEYS,
)
_COLUMNS = [
    *(
        replace(
            column, instead=f"{column.instead} duration", if_missing=". A `duration` will do in its place"
        )
        if column.name == "departure"
        else column
        for column in car_columns(("arrival", "departure", "energy_kwh"), arrival="-")
    ),
    DURATION,
    *IDENTITIES,
]


@dataclass(frozen=True, eq=False)
class Log:
    """Every row of a log, before it meets a feeder. What cannot be read is `None` or NaN."""

    table: Table
    arrivals: Times
    departures: Times
    energy_kwh: Floats


def read_log(section: Section, horizon: Horizon) -> Log:
    """Only the horizon's zone and date count here."""
    section.allow(_KEYS, "for a charging log")
    path = section.path("log")
    table = read_rows(section, find_layout(section, path, _COLUMNS, MAX_CHARGERS, needs_dates=True), _COLUMNS)
    if "max_kw" not in table and "max_kw" not in section:
        raise section.error("max_kw", f"{path.name} has no charger power, so give one, such as max_kw = 7.4")
    energy_kwh = needs.energy_kwh(table, "any")
    return Log(table, *session_times(table, horizon), energy_kwh)


def logged_fleet(log: Log, feeder: Feeder, horizon: Horizon, base_kw: Floats) -> tuple[Fleet, Origin]:
    table, section, times = log.table, log.table.section, (log.arrivals, log.departures)
    max_kw, logged_kwh = needs.max_kw(table, feeder, "any"), log.energy_kwh
    first, last = chosen_nights(section, horizon)
    arrival, departure, nights = on_nights(table, horizon, *times, first, last)
    inside = np.minimum(departure, horizon.edges[-1]) - np.maximum(arrival, 0)

    finder = BusFinder(feeder)
    known_bus = (
        np.array([finder.get(bus) is not None for bus in table.column("bus")]) if "bus" in table else True
    )
    kept, dropped = _sift(
        table,
        {
            "no readable arrival or departure": np.isnan(arrival),
            "a departure no later than the arrival": departure <= arrival,
            "a stay outside the horizon" + ("" if first is None else " of the chosen nights"): inside <= 0,
            "no readable energy": np.isnan(logged_kwh),
            "no energy above zero": logged_kwh <= 0,
            "a duplicate in another row": repeated(
                table, *times, logged_kwh, (inside > 0) & (logged_kwh > 0)
            ),
            "no charger power": np.isnan(max_kw),
            "a bus that the feeder does not have": np.logical_not(known_bus),
        },
    )
    if not kept.size:
        dates = [when.date() for when in times[0] if isinstance(when, datetime)]
        runs = f" The log runs from {min(dates)} to {max(dates)}." if dates else ""
        raise FileError(f"{table.origin.place}: no session can be used. {' '.join(dropped)}{runs}")

    note_overlaps(table, kept, arrival, departure, nights)
    used = sorted({night for row in kept if (night := nights[row])})
    when = f" on the night of {used[0]}" if len(used) == 1 else ""
    when = f", overlaying {len(used):,} nights from {used[0]} to {used[-1]}" if len(used) > 1 else when
    notes = [f"{table.file_name}: used {len(kept):,} of {len(table):,} sessions{when}.", *dropped]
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
        table.note_idle(("buses", "seed"), "gives each bus")
        nodes = [finder.node(table.cells["bus"][row]) for row in kept]
    else:
        nodes = scatter(len(kept), *load_buses(section, feeder, base_kw), seeded(section)).tolist()
        notes.append(
            f"The log has no buses: cars were placed at random, with seed {section.values.get('seed', 0)}."
        )
    ids = [table.column("id")[row] for row in kept] if "id" in table else [""]
    if "" in ids or len(set(ids)) < len(ids):
        ids = [f"row{number}" for number in origin.rows]
    phase = [table.column("phase")[row] for row in kept] if "phase" in table else None
    notes = [*table.notes(), *notes, *about_cars(ids, max_kw[kept], logged_kwh[kept])]
    with origin.blamed():
        buses = [feeder.buses[node] for node in nodes]
        return Fleet.from_arrays(
            buses,
            max_kw[kept],
            energy_kwh,
            cap,
            ids=ids,
            phase=phase,
            efficiency=efficiency,
            notes=notes,
            times=(arrival[kept], departure[kept]),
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
