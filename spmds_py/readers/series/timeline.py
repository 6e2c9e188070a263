"""A table's rows in the order of their times, and the mean over each slot of values that hold in turn."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta
from typing import cast

import numpy as np
from numpy.typing import NDArray

from spmds_py.errors import InputError
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.clock import Moment
from spmds_py.model.horizon import DAY_MINUTES, minute_of_day
from spmds_py.readers.tables.table import Table
from spmds_py.readers.tables.time_cells import ranges_spaced
from spmds_py.readers.tables.times import calendar_for, moments, range_ends
from spmds_py.readers.tables.zones import note_as_written
from spmds_py.words import counted

Rows = NDArray[np.intp]

_AN_END = re.compile(r"(?i)^\W*(to|bis|until)(?![a-z])|(?<![a-z])end(ing|time|date)?(?![a-z])|(?-i:[a-z]End)")


class Timeline:
    """Times are minutes from the horizon's start or, if they are clock times that repeat, from midnight."""

    def __init__(self, table: Table, horizon: Horizon) -> None:
        self.table, self.horizon = table, calendar_for(table, "time", horizon)
        if "time" in table:
            table.cells["time"][:] = ranges_spaced(table.cells["time"])
        horizon, given = self.horizon, moments(table, "time", self.horizon)
        kind = type(given[0])

        def same_kind(when: Moment | None) -> Moment:
            if when is None or type(when) is not kind:
                raise InputError("some rows have a date and some have none" if when else "the cell is empty")
            return when

        name = self.name = "time" if "time" in table else "time_date"
        alike = given[0] is not None and len(set(map(type, given))) == 1
        times = cast(list[Moment], given) if alike else table.parsed(name, same_kind, given)
        self.lengths = _lengths(table, horizon, times)
        """How long each row says that it lasts, or `None` if the rows give no ends."""
        self.marks_ends = self.lengths is None and _marks_ends(table, name, times)
        if kind is datetime and not horizon.dated:
            local = [horizon.local(cast(datetime, when)) for when in times]
            if max(local) - min(local) < timedelta(days=1):  # one day's profile serves for any day
                if times[0].tzinfo and not horizon.zone:
                    note_as_written(table, "have a UTC offset", horizon)
                times, kind = [when.time() for when in local], time
        self.daily = kind is time
        if self.daily:
            self._minutes = self._if_repeated = np.array(table.parsed(name, minute_of_day, times))
            self._edges, self._clock = horizon.clock_spans()
        else:
            self._minutes = self._if_repeated = np.array(table.parsed(name, horizon.minutes, times))
            if horizon.zone:
                later = table.parsed(name, lambda when: horizon.minutes(when.replace(fold=1)), times)
                self._if_repeated = np.array(later)

    def with_the_same_times(self, groups: Sequence[Rows]) -> Iterable[list[int]]:
        """The places in `groups` of each set of them whose times are the same, row for row."""
        alike: dict[bytes, list[int]] = {}
        for index, rows in enumerate(groups):
            alike.setdefault(self._minutes[rows].tobytes() + self._if_repeated[rows].tobytes(), []).append(
                index
            )
        return alike.values()

    def ordered(self, rows: Rows, values: Floats) -> tuple[Rows, Floats]:
        """The places in `rows` by time, one for each time, and those times.

        `rows` and their `values` have a column for each series, all with the same times.
        """
        table, numbers, order = self.table, self.table.origin.rows, np.arange(len(rows))
        written, if_repeated = self._minutes[rows[:, 0]], self._if_repeated[rows[:, 0]]
        if self.daily and len(rows) > 2 and written[-1] == written[0]:  # 24:00 closes a day that 00:00 opened
            order = order[:-1]
        elif not self.daily and written[-1] < written[0]:  # newest first
            order = order[::-1]
        skipped = written[order] > if_repeated[order]
        if skipped.any() and np.isin(written[order[skipped]], written[order[~skipped]]).any():
            table.note(
                f"{table.file_name}: left out {counted(int(skipped.sum()), 'row')} in the hour that the "
                f"clocks skip (first: row {numbers[rows[order[skipped][0], 0]]}). If the table keeps "
                'standard time all year, give it a fixed `timezone`: "Etc/GMT-1" is an hour ahead of UTC.',
                "skipped hour",
            )
            order = order[~skipped]
        # The hour that comes twice in autumn is written twice.
        minutes, firsts = if_repeated[order], np.unique(written[order], return_index=True)[1]
        minutes[firsts] = written[order[firsts]]
        by_time = np.argsort(minutes, kind="stable")
        order, minutes = order[by_time], minutes[by_time]
        again = np.flatnonzero(np.diff(minutes) == 0) + 1
        earliest = minutes[max(int(np.searchsorted(minutes, 0, "right")) - 1, 0)]
        used = again[self.daily | ((minutes[again] >= earliest) & (minutes[again] <= self.horizon.edges[-1]))]
        for index, series in np.argwhere(
            ~np.isclose(values[order[used]], values[order[used - 1]], 0, 0, True)
        )[:1]:
            at = used[index]
            cause = f"row {numbers[rows[order[at - 1], series]]} has the same time"
            if not self.horizon.zone and 1 <= self.horizon.at(minutes[at]).hour <= 3 and not self.daily:
                cause += "; if the clocks went back that night, give the horizon a `timezone`"
            raise table.origin.error(rows[order[at], series], self.name, cause)
        for row in rows[order[used], 0][:1]:
            table.note(
                f"{table.file_name}: counted repeated readings once (first: row {numbers[row]}).", "repeats"
            )
        return np.delete(order, again), np.delete(minutes, again)

    def within(self, begins: Floats, ends: Floats) -> Floats:
        """The minutes of each span that lie in the horizon."""
        length, shifts = self.horizon.edges[-1], np.zeros(1)
        if self.daily:
            shifts = np.arange(-DAY_MINUTES, length + 2 * DAY_MINUTES, DAY_MINUTES) - self._clock[0]
        return (
            np.clip(ends[:, None] + shifts, 0, length) - np.clip(begins[:, None] + shifts, 0, length)
        ).sum(1)

    def written(self, minutes: float) -> str:
        if self.daily:
            return f"{datetime.min + timedelta(minutes=minutes % DAY_MINUTES):%H:%M}"
        return f"{self.horizon.at(minutes):%Y-%m-%d %H:%M}"

    def means(self, begins: Floats, values: Floats) -> Floats:
        """Each slot's mean of `values`, each row of which holds until the next begins."""
        if not self.daily:
            first = max(np.searchsorted(begins, 0, "right") - 1, 0)
            areas = np.diff(_area_until(begins[first:], values[first:], self.horizon.edges), axis=0)
            return areas / self.horizon.slot_minutes
        order = np.argsort(begins % DAY_MINUTES)
        begins, values = np.r_[0, begins[order] % DAY_MINUTES], np.r_[values[order[-1:]], values[order]]
        whole_day = _area_until(begins, values, np.array([DAY_MINUTES], float))

        def area(clock: Floats) -> Floats:
            days, rest = np.divmod(clock, DAY_MINUTES)
            return days[:, None] * whole_day + _area_until(begins, values, rest)

        spans = area(self._clock[:-1] + np.diff(self._edges)) - area(self._clock[:-1])
        slots = np.searchsorted(self._edges, self.horizon.edges[:-1])
        return np.add.reduceat(spans, slots) / self.horizon.slot_minutes


def _area_until(minutes: Floats, values: Floats, ends: Floats) -> Floats:
    before = np.zeros_like(values)
    np.cumsum(values[:-1] * np.diff(minutes)[:, None], axis=0, out=before[1:])
    row = np.maximum(np.searchsorted(minutes, ends, "right") - 1, 0)
    return before[row] + values[row] * (ends - minutes[row])[:, None]


def _clock(when: Moment) -> float:
    return minute_of_day(when.time() if isinstance(when, datetime) else when)


def _lengths(table: Table, horizon: Horizon, times: list[Moment]) -> Floats | None:
    ends = moments(table, "end", horizon, lenient=True) if "end" in table else range_ends(table, "time")
    if None in ends:
        table.used.discard("end")
        return None

    def length(begin: Moment, end: Moment) -> float:
        if isinstance(begin, datetime) and isinstance(end, datetime):
            return (horizon.local(end).timestamp() - horizon.local(begin).timestamp()) / 60
        return (_clock(end) - _clock(begin)) % DAY_MINUTES

    lengths = np.array(list(map(length, times, cast(list[Moment], ends))))
    closed = np.ceil(lengths / 5) * 5  # 00:00 to 00:14, or to 00:14:59, is a quarter of an hour
    lengths = np.where((closed - lengths < 1.01) & (lengths > 4), closed, lengths)
    return np.where(lengths > 0, lengths, DAY_MINUTES if isinstance(times[0], time) else 60)


def _marks_ends(table: Table, name: str, times: list[Moment]) -> bool:
    """Whether each time is the end of its row's span, as on many meters."""
    if stated := table.section.text("time_marks", ("start", "end")):
        return stated == "end"
    header, last = table.origin.headers[name], table.cells[name][-1]
    whole_days = len(times) >= 24 and _clock(times[-1]) == 0 < _clock(times[0]) == _clock(times[1]) / 2
    if _AN_END.search(header) or (whole_days and re.search(r"(^|[ T])24(:00)*$", last)):
        table.note(
            f"{table.file_name}: took each time under {header!r} as the end of its row's span; "
            'time_marks = "start" says otherwise.'
        )
        return True
    if whole_days:
        table.note(
            f"{table.file_name}: its days run from {times[0]:%H:%M} to midnight. Each time was taken as the "
            'start of its row\'s span; if it is the end, set time_marks = "end".'
        )
    return False
