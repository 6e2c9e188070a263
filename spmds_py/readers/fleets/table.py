"""A fleet file: one row a stay, each of which must make sense."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import EFFICIENCY_RANGE, MAX_CHARGERS, Flags, Floats, naming
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.doubts import about_cars
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column
from spmds_py.readers.tables.layout import TABLE_KEYS, find_layout, refuse_misspellings
from spmds_py.readers.tables.rows import read_rows
from spmds_py.readers.tables.table import Origin, Table
from spmds_py.readers.text import FileError
from spmds_py.words import counted

from . import needs
from .columns import car_columns
from .days import has_several_days, later_days, share_inside
from .windows import MAX_WINDOWS, windows

_MORE_COLUMNS = (
    Column("efficiency", "efficiency eff eta chargingefficiency", "pu"),
    *(
        Column(f"{end}_{window}", holds_times=True)
        for window in range(2, MAX_WINDOWS + 1)
        for end in ("arrival", "departure")
    ),
)
_DEFAULTS = ("bus", "max_kw", "arrival", "departure")
_KEYS = ("file", "efficiency", "daily", "bus", "arrival", "departure", *needs.POWER_KEYS, *needs.BATTERY_KEYS)


def read_fleet_table(section: Section, feeder: Feeder, horizon: Horizon) -> tuple[Fleet, Origin]:
    table = _read(section, horizon)
    buses = _buses(table, feeder)
    max_kw, given_kwh = needs.max_kw(table, feeder), needs.energy_kwh(table)
    efficiency = table.numbers("efficiency", section.number("efficiency", 1, *EFFICIENCY_RANGE))
    names = table.texts("id") if "id" in table else [f"ev{row + 1}" for row in range(len(table))]
    arrival, departure, dated = windows(table, horizon)
    if arrival.shape[1] == 1:
        for row in np.flatnonzero((departure == arrival)[:, 0] & (given_kwh > 0))[:1]:
            when = horizon.at(arrival[row, 0])
            cause = f"the car leaves when it arrives ({when:%H:%M}), so it cannot charge"
            raise table.origin.error(row, "departure", cause)

    rows, arrival, departure, shares = _stays(table, horizon, arrival, departure, dated, given_kwh)
    origin = replace(table.origin, rows=np.asarray(table.origin.rows)[rows].tolist())
    cars, energy_kwh = _picked(names, rows), given_kwh[rows] * shares
    cap = horizon.cap(arrival, departure)
    cut = ((arrival < 0) | (departure > horizon.edges[-1] + 1e-6)).any(1) & (shares == 1)
    if len(set(names)) < len(names) or len(rows) > len(names):
        _refuse_overlaps(origin, cars, arrival, departure)
        kwh_a_minute = (max_kw * efficiency)[rows] / 60
        possible = cap.sum(1, dtype=float) * horizon.slot_minutes * kwh_a_minute
        clipped = cut & (possible < energy_kwh) & (energy_kwh <= (departure - arrival).sum(1) * kwh_a_minute)
        if clipped.any():
            table.note(
                f"Clipped the energy of {counted(int(clipped.sum()), 'stay')} to what fits "
                f"within the horizon ({(energy_kwh - possible)[clipped].sum():,.1f} kWh less)."
            )
        energy_kwh, cut = np.where(clipped, possible, energy_kwh), cut & ~clipped
    if count := np.count_nonzero(cut):
        table.note(
            f"{count:,} of the cars stay beyond the horizon's ends, and must get all their energy within it."
        )
    doubts = about_cars(names, max_kw, given_kwh)
    phase = _picked(table.column("phase"), rows) if "phase" in table else None
    with origin.blamed():
        fleet = Fleet.from_arrays(
            _picked(buses, rows),
            max_kw[rows],
            energy_kwh,
            cap,
            cars=cars,
            phase=phase,
            times=(arrival, departure),
            efficiency=efficiency[rows],
            notes=[*table.notes(), *doubts],
        )
    return fleet, origin


def _picked(cells: list[str], rows: NDArray[np.intp]) -> list[str]:
    return cells if np.array_equal(rows, np.arange(len(cells))) else [cells[row] for row in rows.tolist()]


def _read(section: Section, horizon: Horizon) -> Table:
    section.allow([*_KEYS, *TABLE_KEYS], "for a fleet file (is it a `log`?)")
    required = [name for name in _DEFAULTS if name not in section] + ["energy_kwh"] * ("soc" not in section)
    # Over several days, a row needs a day and a car needs a name.
    more = {"arrival": "- day weekday", "id": "van truck registration reg plate vehiclename fahrzeug"}
    more = (more if has_several_days(horizon) else {}) | {"bus": "location panel board" * ("bus" in required)}
    columns = [*car_columns(required, **more), *_MORE_COLUMNS]
    layout = find_layout(section, section.path("file"), columns, MAX_CHARGERS)
    refuse_misspellings(layout, columns)
    return read_rows(section, layout, columns)


def _buses(table: Table, feeder: Feeder) -> list[str]:
    finder = BusFinder(feeder)
    if "bus" not in table.section:
        return table.parsed("bus", lambda bus: feeder.buses[finder.node(bus)], table.texts("bus"))
    with naming("fleet bus"):
        default = feeder.buses[finder.node(str(table.section.values["bus"]))]
    if "bus" not in table:
        return [default] * len(table)
    return table.parsed("bus", lambda bus: feeder.buses[finder.node(bus)] if bus else default)


def _stays(
    table: Table, horizon: Horizon, arrival: Floats, departure: Floats, dated: Flags, energy_kwh: Floats
) -> tuple[NDArray[np.intp], Floats, Floats, Floats]:
    """The stays in the horizon: each one's row, its windows, and its share of the row's energy."""
    rows, length = np.arange(len(table)), horizon.edges[-1]
    shares = np.ones(len(table))
    if table.section.flag("daily", False):
        again, days = rows[~dated], later_days(horizon)
        later = [
            np.vstack([horizon.days_later(ends[again], day) for day in days]) for ends in (arrival, departure)
        ]
        rows, shares = np.r_[rows, np.tile(again, len(days))], np.r_[shares, share_inside(horizon, *later)]
        arrival, departure = np.r_[arrival, later[0]], np.r_[departure, later[1]]
    elif has_several_days(horizon) and not dated.all() and "daily" not in table.section:
        table.note(
            f"{table.file_name}: a stay with no date is on the first day only; daily = true repeats it."
        )
    inside = (np.minimum(departure, length) > np.maximum(arrival, 0)).any(1)
    repeat = np.arange(len(rows)) >= len(table)
    outside = ~inside & dated[rows] & (energy_kwh[rows] > 0)
    if outside.sum() == len(rows):
        raise FileError(
            f"{table.origin.place}: no stay lies in the horizon, which starts at {horizon.start}. "
            f"The first is at {horizon.at(arrival.min()):%Y-%m-%d %H:%M}"
        )
    for row in rows[outside][:1]:
        stays = counted(int(outside.sum()), "stay")
        table.note(
            f"{table.file_name}: left out {stays} outside the horizon (first: row {table.origin.rows[row]})."
        )
    kept = np.flatnonzero(~outside & (inside | ~repeat))
    kept = kept[np.argsort(rows[kept], kind="stable")]
    if count := int((shares[kept] < 1).sum()):
        table.note(
            f"The horizon's end cuts {counted(count, 'daily stay')} short, and their energy in proportion."
        )
    return rows[kept], arrival[kept], departure[kept], shares[kept]


def _refuse_overlaps(origin: Origin, cars: list[str], arrival: Floats, departure: Floats) -> None:
    stay, window = np.nonzero(departure > arrival)
    car = np.unique(cars, return_inverse=True)[1][stay]
    order = np.lexsort((arrival[stay, window], car))
    stay, window, car = stay[order], window[order], car[order]
    clash = (car[1:] == car[:-1]) & (arrival[stay, window][1:] < departure[stay, window][:-1] - 1e-6)
    for at in np.flatnonzero(clash)[:1]:
        first, second = sorted(stay[at : at + 2])
        cause = (
            f"{cars[second]!r} is a duplicate id: row {origin.rows[first]} has that car plugged in at "
            "the same time. Give each car its own id, and a car's stays on different days their dates"
        )
        raise origin.error(second, "id", cause)
