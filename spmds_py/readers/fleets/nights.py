"""When a log's sessions took place, and where each falls in the horizon of its own night."""

import re
from datetime import date, datetime, timedelta
from functools import cache
from math import ceil

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats, naming
from spmds_py.model.clock import Moment, moment
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column
from spmds_py.readers.tables.table import Table
from spmds_py.readers.tables.times import moments, only_dates
from spmds_py.readers.tables.zones import note_as_written
from spmds_py.readers.text import FileError

Times = list[Moment | None]

DURATION = Column(
    "duration",
    "totalduration totaldurationhhmmss connectionduration pluginduration parkingtime connectedtime dwelltime "
    "sessionduration duration durationhhmmss durationhhmm durationmmss dauer",
    "h",
    aid=True,
)
_SPAN = re.compile(r"(?i)(\d+):(\d\d)(?::(\d\d))?|(?:PT)?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+) ?s)?")
_LONGEST_HOURS = 1e4


def session_times(table: Table, horizon: Horizon) -> tuple[Times, Times]:
    """Each row's arrival and departure, or `None` where it cannot be read."""
    arrivals = _times(table, "arrival", horizon)
    if not horizon.zone and (offsets := {when.utcoffset() for when in arrivals if when and when.tzinfo}):
        table.zones_as_written.update(str(offset or "UTC") for offset in offsets)
        note_as_written(table, "have a UTC offset", horizon)
    if "departure" in table or "departure_date" in table:
        return arrivals, _times(table, "departure", horizon)
    table.note(f"{table.file_name}: took each departure from {table.origin.headers['duration']!r}.")

    def leaves(comes: Moment | None, hours: float) -> Moment | None:
        if not isinstance(comes, datetime) or not 0 <= hours < _LONGEST_HOURS:
            return None
        comes = horizon.local(comes)
        return datetime.fromtimestamp(comes.timestamp() + 3600 * hours, comes.tzinfo)

    return arrivals, list(map(leaves, arrivals, _hours(table)))


def _times(table: Table, name: str, horizon: Horizon) -> Times:
    times = moments(table, name, horizon, lenient=True)
    if only_dates(table, name, times):
        header = table.origin.headers.get(name) or table.origin.headers[f"{name}_date"]
        raise FileError(
            f"{table.origin.place}: {header!r} has dates with no time of day. If another column has the "
            f'times, set columns = {{ {name}_date = "{header}", {name} = "its header" }}'
        )
    return times


def _hours(table: Table) -> Floats:
    """Durations such as 1:28:23 or 3h30m0s, or numbers with a unit."""

    def written(cell: str) -> float:
        parts = (
            [int(part or 0) for part in match.groups()] if cell and (match := _SPAN.fullmatch(cell)) else None
        )
        return sum(part / 60 ** (at % 3) for at, part in enumerate(parts)) if parts else np.nan

    hours, numbers = np.array(table.parsed("duration", written)), table.numbers("duration", unreadable="any")
    header = table.origin.headers["duration"]
    if re.search(r"(?i)(?<![:a-z])m(m|in):s", header):
        hours[[cell.count(":") == 1 for cell in table.cells["duration"]]] /= 60
    if not table.units["duration"].text and (np.isnan(hours) & ~np.isnan(numbers)).any():
        raise FileError(
            f'{table.origin.place}: {header!r} has no unit; set units = {{ duration = "h" }}, "min" or "s"'
        )
    return np.where(np.isnan(hours), numbers, hours)


def chosen_nights(section: Section, horizon: Horizon) -> tuple[date, date] | tuple[None, None]:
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


def on_nights(
    table: Table, horizon: Horizon, arrivals: Times, departures: Times, first: date | None, last: date | None
) -> tuple[Floats, Floats, list[date | None]]:
    """Each session's arrival and departure in minutes from the start of its night, and that night's date.

    A session belongs to the chosen night that holds most of it. A horizon of several days is one night.
    """
    length = horizon.edges[-1]
    period = ceil(length / DAY_MINUTES)

    @cache
    def start_of(night: int) -> float:
        return horizon.local(datetime.combine(date.fromordinal(night), horizon.first.time())).timestamp()

    def stay(comes: Moment | None, leaves: Moment | None) -> tuple[float, float, date | None]:
        if comes is None or leaves is None:
            return np.nan, np.nan, None
        if not isinstance(comes, datetime):
            raise InputError(
                f"{comes:%H:%M} has no date; a log needs dates, and a fleet `file` does not. If another "
                'column has them, set columns = { arrival_date = "its header" }'
            )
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
