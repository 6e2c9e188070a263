"""Cells that hold something other than one time: a range, or a day with no date."""

import re

from .units import plain

_RANGE = re.compile(r"(.*\d.*?)\s+[-\N{EN DASH}]\s+(.*\d.*)|(\d\d?:\d\d)[-\N{EN DASH}](\d\d?:\d\d)")
_SPACED_DASH = re.compile(r"[-\N{EN DASH}]\s")
_TIGHT_RANGE = re.compile(r"(.* \d\d?:\d\d)[-\N{EN DASH}](\d\d?:\d\d)")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def range_of(cell: str) -> tuple[str, str] | None:
    """The two ends of `22:00 - 06:00`. In `6.1.2025 - 19:00` the dash joins a date to its time."""
    if not (match := _RANGE.fullmatch(cell)):
        return None
    first, last = match[1] or match[3], match[2] or match[4]
    return (first, last) if ":" in first or len(first) <= 2 else None


def start_of_range(cell: str) -> str:
    return ends[0] if (len(cell) < 12 or _SPACED_DASH.search(cell)) and (ends := range_of(cell)) else cell


def ranges_spaced(cells: list[str]) -> list[str]:
    """`2025-01-17 03:00-04:00` is a range where more ends occur than a time zone has offsets."""
    ends = {match[2] for cell in cells[:200] if (match := _TIGHT_RANGE.fullmatch(cell))}
    return [_TIGHT_RANGE.sub(r"\1 - \2", cell) for cell in cells] if len(ends) > 2 else cells


def day_number(cell: str) -> int | None:
    """2 for `2` or `day 2`, and -1 to -7 for the days of the week from Monday."""
    if match := re.fullmatch(r"(?i)(?:day ?)?([1-9]\d{0,2})", cell):
        return int(match[1])
    named = (-n for n, day in enumerate(_WEEKDAYS, 1) if len(cell) > 2 and day.startswith(plain(cell) or "?"))
    return next(named, None)
