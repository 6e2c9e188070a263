"""Which of a table's columns of times go together, judged by their cells as well as their headers.

`Start Date` may hold a date or a date and time, and `Start Hour` may be its other half or a leftover.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time
from functools import cache

from spmds_py.errors import InputError
from spmds_py.model.clock import moment

from .columns import Column
from .time_cells import day_number, start_of_range
from .units import plain

_SPAN = re.compile(r"(?i)duration|dauer|length|elapsed|(charg|park|idle|total|connect)\w*[ _]?time")


def paired(
    columns: Sequence[Column],
    header: Sequence[str],
    found: Mapping[str, int],
    chosen: Mapping[str, str],
    sample: Sequence[Sequence[str]],
    needs_dates: bool,
) -> dict[str, int]:
    """`found`, with each `name` on a clock time or a whole moment, and `name_date` on any date for it."""

    @cache
    def holds(index: int) -> str | None:
        cells = [row[index].strip() for row in sample if index < len(row)]
        if plain(header[index]) in ("day", "tag", "weekday", "dayofweek") and any(map(day_number, cells)):
            return None if {"month", "monat"} & set(map(plain, header)) else "date"
        forms = Counter(filter(None, map(_form, cells)))
        if forms["moment"] or forms["midnight"]:
            return "moment" if forms["moment"] else "date"
        return max(forms, key=forms.__getitem__) if forms.total() else None

    found, names = dict(found), {column.name for column in columns}
    spare = {column.name for column in columns if column.aid and column.holds_times} - {
        f"{name}_date" for name in names
    }
    for column in columns:
        name, dates = column.name, f"{column.name}_date"
        if dates not in names or name not in found:
            continue
        others = {index for other, index in found.items() if other not in (name, *spare)}
        ranks = ((column.rank(cell), i) for i, cell in enumerate(header) if i not in others)
        candidates = [i for _, i in sorted(pair for pair in ranks if pair[0] is not None)]
        if name in chosen:
            candidates = [found[name], *candidates]
        first = {holds(index): index for index in reversed(candidates)}
        best = found[name]
        if name not in chosen or holds(best) == "date":
            best = next((i for i in candidates if holds(i) in ("clock", "moment")), best)
        if holds(best) == "date" and dates not in found:
            beside = best + 1
            if beside < len(header) and beside not in others and holds(beside) == "clock":
                written = any(
                    ":" in "".join(row[beside : beside + 1]) for row in sample
                )  # not a small number
                best = beside if written and not _SPAN.search(header[beside]) else best
        if holds(best) == "clock" and dates not in found:
            if "date" in first:
                found[dates] = first["date"]
            elif "moment" in first and "date" in plain(header[first["moment"]]):
                found[dates] = first["moment"]
            elif "moment" in first and needs_dates and name not in chosen:
                best = first["moment"]
        found = {other: index for other, index in found.items() if index != best and other != name}
        # An optional `Connection` or `To` that holds no time is about something else.
        if holds(best) or column.required or name in chosen or plain(header[best]).startswith(name):
            found[name] = best
    return found


def _form(cell: str) -> str | None:
    if not any(map(str.isdigit, cell)):
        return None
    with suppress(InputError):
        when = moment(start_of_range(cell), day_first=True)
        return (
            "clock" if not isinstance(when, datetime) else "moment" if when.time() != time() else "midnight"
        )
    return None
