"""A table's columns of times as moments: dates joined to clock times, in the zone that the file means."""

import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta

from spmds_py.model import Horizon
from spmds_py.model.clock import Moment, moment
from spmds_py.readers.text import FileError

from .date_order import check_order, day_first
from .table import Table, or_else
from .time_cells import day_number, range_of, start_of_range
from .zones import zoned

_END_OF_DAY = re.compile(r"24(:00)*")

_COUNTED = re.compile(
    r"(?i)(?<![a-z])(min(?:ute)?s?|s|sec(?:ond)?s?|slots?|(?:time)?steps?|periods?)[)\] ]*$"
)


def range_ends(table: Table, name: str) -> list[Moment | None]:
    """The end of each range in a column, or one `None` if its first cell is no range."""
    if name not in table or not range_of(table.cells[name][0]):
        return [None]
    order = day_first(table)
    return table.parsed(name, or_else(lambda cell: moment((range_of(cell) or ("", ""))[1], order), None))


def calendar_for(table: Table, name: str, horizon: Horizon) -> Horizon:
    """`horizon`, on an arbitrary date if it has none and the column's days are numbered."""
    dates = table.cells.get(f"{name}_date", [""])
    if horizon.dated or (day_number(dates[0]) or 0) <= 0:
        return horizon
    return replace(horizon, start=f"{horizon.first:%Y-%m-%d %H:%M:%S}", timezone=None)


def moments(table: Table, name: str, horizon: Horizon, *, lenient: bool = False) -> list[Moment | None]:
    """A column of times, joined to the column `name_date` if there is one. An empty cell gives `None`.

    If `lenient`, so does a cell that is no time.
    """
    order, dates = day_first(table), f"{name}_date"
    _refuse_counts(table, name)

    def parse(cell: str) -> Moment | None:
        return moment(start_of_range(cell), order) if cell else None

    def parse_day(cell: str) -> Moment | None:
        number = day_number(cell) if horizon.dated else None
        return parse(cell) if number is None else datetime.combine(_day(number, horizon.first.date()), time())

    parts = [
        table.parsed(part, or_else(read, None) if lenient else read)
        for part, read in ((dates, parse_day), (name, parse))
        if part in table
    ]
    if dates in table and (day_number(table.cells[dates][0]) or 0) > 0:
        header = table.origin.headers[dates]
        table.note(
            f"{table.file_name}: under {header!r}, 1 was taken as the day on which the horizon starts."
        )
    times = parts[0]
    if len(parts) == 2:
        times = [_joined(*row) for row in zip(*parts, table.cells[name], strict=True)]
    check_order(table, dates if dates in table else name, times)
    return zoned(table, name if name in table else dates, times, horizon)


def _refuse_counts(table: Table, name: str) -> None:
    """A small number is an hour of the day, which it is not under `Arrival (min)` or `Start slot`."""
    counted = name in table and _COUNTED.search(header := table.origin.headers[name])
    if counted and all(len(cell) < 5 and cell.isdigit() for cell in table.cells[name] if cell):
        raise FileError(
            f"{table.origin.place}: the column {header!r} counts in {counted[1]}, and spmds needs times such "
            "as 19:00 or 2025-03-29 19:00"
        )


def only_dates(table: Table, name: str, times: list[Moment | None]) -> bool:
    """Whether the column gives no time of day at all, so that it would be read as midnights."""
    known = [when for when in dict.fromkeys(times) if when is not None]
    return (
        bool(known)
        and all(isinstance(when, datetime) and when.time() == time() for when in known)
        and not any(":" in cell or (len(cell) > 8 and cell.isdigit()) for cell in table.cells.get(name, ()))
        and (name not in table or f"{name}_date" not in table)
    )


def _day(number: int, first: date) -> date:
    """Day 1 is the horizon's first date. A day of the week is the first such day from then on."""
    return first + timedelta(days=number - 1 if number > 0 else (-number - 1 - first.weekday()) % 7)


def _joined(day: Moment | None, clock: Moment | None, written: str) -> Moment | None:
    if not isinstance(clock, time):
        return clock
    if not isinstance(day, datetime):
        return None
    late = clock == time() and bool(_END_OF_DAY.fullmatch(written))
    return datetime.combine(day.date() + timedelta(days=late), clock)
