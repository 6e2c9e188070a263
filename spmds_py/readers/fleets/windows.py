"""When each row of a fleet file is plugged in, in minutes from the horizon's start."""

from datetime import datetime, time, timedelta

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Flags, Floats, naming
from spmds_py.model.clock import Moment, moment
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.readers.tables.table import Table
from spmds_py.readers.tables.times import calendar_for, moments, only_dates
from spmds_py.words import counted

from .days import came_early

MAX_WINDOWS = 9


def windows(table: Table, horizon: Horizon) -> tuple[Floats, Floats, Flags]:
    """(rows, windows) of arrivals and of departures, empty where unused, and the rows that have dates."""
    horizon = calendar_for(table, "arrival", horizon)
    later = [
        f"_{n}" for n in range(2, MAX_WINDOWS + 1) if f"arrival_{n}" in table or f"departure_{n}" in table
    ]
    arrivals: list[Floats] = []
    departures: list[Floats] = []
    dated = np.zeros(len(table), bool)
    for suffix in ["", *later]:
        names = f"arrival{suffix}", f"departure{suffix}"
        arrival, departure, has_date = _window(table, horizon, *names)
        unused = np.isnan(arrival) & np.isnan(departure) & bool(suffix)
        for name, minutes in zip(names, (arrival, departure), strict=True):
            for row in np.flatnonzero(np.isnan(minutes) & ~unused)[:1]:
                raise table.origin.error(row, name, "there is no time here")
        for row in np.flatnonzero(departure < arrival)[:1]:
            form = "%Y-%m-%d %H:%M" if has_date[row] else "%H:%M"
            leaves, comes = (format(horizon.at(minutes[row]), form) for minutes in (departure, arrival))
            cause = f"the car leaves ({leaves}) before it arrives ({comes})"
            hint = f". A time without a date means its first occurrence from the start, {horizon.start}"
            raise table.origin.error(row, names[1], cause + ("" if has_date[row] else hint))
        for before, after in zip(arrivals, departures, strict=True):
            for row in np.flatnonzero(np.minimum(departure, after) > np.maximum(arrival, before))[:1]:
                raise table.origin.error(row, names[0], "this stay overlaps another of the same car")
        arrivals.append(np.nan_to_num(arrival))
        departures.append(np.nan_to_num(departure))
        dated |= has_date
    return np.column_stack(arrivals), np.column_stack(departures), dated


def _window(table: Table, horizon: Horizon, comes: str, leaves: str) -> tuple[Floats, Floats, Flags]:
    arrivals, departures = _times(table, horizon, comes), _times(table, horizon, leaves)

    def arriving(when: Moment | None) -> float:
        return np.nan if when is None else horizon.minutes(when)

    def leaving(since: datetime | None, when: Moment | None) -> float:
        if since and isinstance(when, time) and (since := horizon.local(since)):  # its next occurrence
            when = datetime.combine(since.date() + timedelta(days=when <= since.time()), when)
        return np.nan if when is None else horizon.minutes(when, leaving=True)

    arrival = np.array(table.parsed(comes, arriving, arrivals))
    if datetime in {*map(type, arrivals), *map(type, departures)}:
        dates = [when if isinstance(when, datetime) else None for when in arrivals]
        pairs = list(zip(dates, departures, strict=True))
        departure = np.array(table.parsed(leaves, lambda pair: leaving(*pair), pairs))
        dated = np.array([bool(since) or isinstance(when, datetime) for since, when in pairs])
    else:
        departure = np.array(table.parsed(leaves, lambda when: leaving(None, when), departures))
        dated = np.zeros(len(table), bool)
    # In a short horizon that holds both times, they are more likely the wrong way round.
    length = horizon.edges[-1]
    across = ~dated & (departure < arrival) & ((arrival >= length) | (length >= DAY_MINUTES - 60))
    if across.any():
        early = across & came_early(horizon, arrival, departure)
        arrival[early] -= DAY_MINUTES
        departure[across & ~early] = horizon.days_later(departure[across & ~early], 1)
        for row in np.flatnonzero(early)[:1]:
            table.note(
                f"{table.file_name}: took {counted(int(early.sum()), 'car')} to have come before the horizon "
                f"starts, and to be plugged in at {horizon.first:%H:%M} (first: row "
                f"{table.origin.rows[row]})."
            )
    return arrival, departure, dated


def _times(table: Table, horizon: Horizon, name: str) -> list[Moment | None]:
    default = None
    if name in table.section:
        with naming(f"fleet {name}"):
            default = moment(table.section.values[name])
            horizon.minutes(default)
    if name not in table and f"{name}_date" not in table:
        return [default] * len(table)
    times = moments(table, name, horizon)
    if only_dates(table, name, times):
        if isinstance(default, time):
            return [datetime.combine(day, default) if isinstance(day, datetime) else default for day in times]
        table.note(
            f"{table.file_name}: the {name}s are dates with no time of day, and were taken as midnight."
        )
    return times if default is None else [default if when is None else when for when in times]
