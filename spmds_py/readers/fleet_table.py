"""A fleet file: one row a car, each of which must make sense."""

from dataclasses import replace

import numpy as np

from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import EFFICIENCY_RANGE, MAX_CHARGERS, MAX_KW_RANGE, Floats, naming
from spmds_py.model.clock import Moment, moment

from .buses import BusFinder
from .section import Section
from .tables.columns import KW, KWH, SHARE, Column, time_columns
from .tables.layout import TABLE_KEYS, read_table
from .tables.table import Origin, Table

MAX_WINDOWS = 9

_ARRIVAL = (
    "arrivaltime arrive arrives arrival1 plugin plugintime pluggedin startplugin connectiontime connect "
    "connected startdatetime starttime sessionstart chargingstart transactionstart utctransactionstart start"
)
_DEPARTURE = (
    "departuretime depart departs departure1 plugout plugouttime unplug unplugged endplugout disconnecttime "
    "disconnect disconnected leave leaves deadline enddatetime endtime stoptime sessionend transactionstop "
    "utctransactionstop end stop"
)
CAR_COLUMNS = (
    Column("id", "evid ev carid car vehicleid vehicle sessionid transactionid name chargerid"),
    Column(
        "bus",
        "node busid busname nodeid busnumber",
        if_missing=". A charging log without buses goes under `log`",
    ),
    Column("max_kw", "max maxpower pmax power chargerpower chargingpower ratedpower charger rating kw", KW),
    Column(
        "energy_kwh",
        "energy energyneeded energyrequired requiredenergy energydemand need demand totalenergy "
        "energydelivered kwhdelivered chargedenergy el kwh",
        KWH,
        required=True,
    ),
    *time_columns("arrival", _ARRIVAL, "startdate plugindate"),
    *time_columns("departure", _DEPARTURE, "enddate stopdate plugoutdate"),
)
_MORE_COLUMNS = (
    Column("efficiency", "efficiency eff eta chargingefficiency", SHARE),
    *(
        Column(f"{end}_{window}", holds_times=True)
        for window in range(2, MAX_WINDOWS + 1)
        for end in ("arrival", "departure")
    ),
)
_DEFAULTS = ("max_kw", "arrival", "departure")


def car_columns(*required: str) -> list[Column]:
    return [replace(column, required=True) if column.name in required else column for column in CAR_COLUMNS]


def default_max_kw(section: Section) -> float | None:
    return section.number("max_kw", 0, *MAX_KW_RANGE) if "max_kw" in section else None


def read_fleet_table(section: Section, feeder: Feeder, horizon: Horizon) -> tuple[Fleet, Origin]:
    section.allow(["file", "efficiency", *_DEFAULTS, *TABLE_KEYS], "for a fleet file (is it a `log`?)")
    required = ["bus", *(name for name in _DEFAULTS if name not in section)]
    table = read_table(section, [*car_columns(*required), *_MORE_COLUMNS], MAX_CHARGERS)
    nodes = table.parsed("bus", BusFinder(feeder).node, table.texts("bus"))
    energy_kwh = table.numbers("energy_kwh")
    arrival, departure = _windows(section, table, horizon)
    if arrival.shape[1] == 1:
        for row in np.flatnonzero((departure == arrival)[:, 0] & (energy_kwh > 0))[:1]:
            when = horizon.at(arrival[row, 0])
            cause = f"the car leaves when it arrives ({when:%H:%M}), so it cannot charge"
            raise table.origin.error(row, "departure", cause)
    if cut := np.count_nonzero(((arrival < 0) | (departure > horizon.edges[-1] + 1e-6)).any(1)):
        table.notes.append(
            f"{cut:,} of the cars stay beyond the horizon's ends, and must get all their energy within it."
        )
    with table.origin.blamed():
        fleet = Fleet.from_arrays(
            [feeder.buses[node] for node in nodes],
            table.numbers("max_kw", default_max_kw(section)),
            energy_kwh,
            horizon.cap(arrival, departure),
            ids=table.texts("id") if "id" in table else None,
            efficiency=table.numbers("efficiency", section.number("efficiency", 1, *EFFICIENCY_RANGE)),
            notes=table.notes,
        )
    return fleet, table.origin


def _windows(section: Section, table: Table, horizon: Horizon) -> tuple[Floats, Floats]:
    """(cars, windows) of arrivals and of departures, in minutes. An unused window is empty."""
    later = [
        f"_{n}" for n in range(2, MAX_WINDOWS + 1) if f"arrival_{n}" in table or f"departure_{n}" in table
    ]
    arrivals: list[Floats] = []
    departures: list[Floats] = []
    for suffix in ["", *later]:
        names = f"arrival{suffix}", f"departure{suffix}"
        arrival, departure = (_minutes(section, table, horizon, name) for name in names)
        unused = np.isnan(arrival) & np.isnan(departure) & bool(suffix)
        for name, minutes in zip(names, (arrival, departure), strict=True):
            for row in np.flatnonzero(np.isnan(minutes) & ~unused)[:1]:
                raise table.origin.error(row, name, "there is no time here")
        for row in np.flatnonzero(departure < arrival)[:1]:
            leaves, comes = (f"{horizon.at(minutes[row]):%H:%M}" for minutes in (departure, arrival))
            cause = (
                f"the car leaves ({leaves}) before it arrives ({comes}). A time without a date means its "
                f"first occurrence from the horizon's start, {horizon.start}"
            )
            raise table.origin.error(row, names[1], cause)
        for before, after in zip(arrivals, departures, strict=True):
            for row in np.flatnonzero(np.minimum(departure, after) > np.maximum(arrival, before))[:1]:
                raise table.origin.error(row, names[0], "this stay overlaps another of the same car")
        arrivals.append(np.nan_to_num(arrival))
        departures.append(np.nan_to_num(departure))
    return np.column_stack(arrivals), np.column_stack(departures)


def _minutes(section: Section, table: Table, horizon: Horizon, name: str) -> Floats:
    leaving, default = name.startswith("departure"), np.nan
    if name in section:
        with naming(f"fleet {name}"):
            default = horizon.minutes(moment(section.values[name]), leaving=leaving)
    if name not in table and f"{name}_date" not in table:
        return np.full(len(table), default)

    def minutes(when: Moment | None) -> float:
        return default if when is None else horizon.minutes(when, leaving=leaving)

    return np.array(table.parsed(name, minutes, table.moments(name)))
