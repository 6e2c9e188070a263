"""Whether a table's dates have the day or the month first, and whether they keep to that."""

from datetime import date, datetime
from itertools import groupby, islice, pairwise
from operator import itemgetter

from spmds_py.model.clock import Moment, day_is_first
from spmds_py.readers.text import FileError

from .table import Table

_MOST_DATES = 4_000
_LEAST_JUMP_DAYS = 20


def day_first(table: Table) -> bool | None:
    """`None` if neither the key `date_order` nor any date settles it."""
    if order := table.section.text("date_order", ("day-first", "month-first")):
        return order == "day-first"
    times = [name for name in table.cells if table.columns[name].holds_times]
    shown = {day_is_first(cell): cell for name in times for cell in dict.fromkeys(table.cells[name])}
    if True in shown and False in shown:
        both = f"{shown[True]!r} has the day first and {shown[False]!r} the month"
        raise FileError(f"{table.origin.place}: {both}; write every date the same way")
    return True if True in shown else False if False in shown else None


def check_order(table: Table, name: str, times: list[Moment | None]) -> None:
    """Look for dates that would follow their neighbours if their day and month were swapped.

    A spreadsheet set to another country does this to each day up to the 12th, and leaves the rest alone.
    """
    if datetime not in set(map(type, times)):
        return
    dated = ((row, when.date()) for row, when in enumerate(times) if isinstance(when, datetime))
    runs = [next(run) for _, run in islice(groupby(dated, itemgetter(1)), _MOST_DATES)]
    written = [day for _, day in runs]
    mended = _shortest_walk(written)
    if _length(written) < max(4 * _length(mended), _length(mended) + _LEAST_JUMP_DAYS):
        return
    row, read, meant = next((*run, day) for run, day in zip(runs, mended, strict=True) if day != run[1])
    cause = (
        f"{table.cells[name][row]!r} reads as {read.day} {read:%B}, but the rows around it suggest "
        f"{meant.day} {meant:%B}. Are day and month swapped in part of the file?"
    )
    if _in_order(mended) and not _in_order(written) and "date_order" not in table.section:
        raise table.origin.error(row, name, f"{cause} If the dates are right, set `date_order`")
    table.note(f"{table.file_name}, row {table.origin.rows[row]}: {cause}", "swapped dates")


def _shortest_walk(days: list[date]) -> list[date]:
    """`days`, each as it is or with day and month swapped, so that they lie closest together in turn."""
    steps: list[dict[date, tuple[float, date]]] = []
    for day in days:
        readings = [day, day.replace(month=day.day, day=day.month)] if day.day <= 12 else [day]
        before = steps[-1] if steps else {one: (0, one) for one in readings}
        steps.append(
            {  # the small charge keeps a date as it is written wherever that does as well
                one: min(
                    (far + abs((one - last).days) + 1e-5 * (one != day), last)
                    for last, (far, _) in before.items()
                )
                for one in readings
            }
        )
    walk = [min(steps[-1], key=steps[-1].__getitem__)] if steps else []
    for step in steps[:0:-1]:
        walk.append(step[walk[-1]][1])
    return walk[::-1]


def _length(days: list[date]) -> int:
    return sum(abs((later - day).days) for day, later in pairwise(days))


def _in_order(days: list[date]) -> bool:
    return days in (sorted(days), sorted(days, reverse=True))
