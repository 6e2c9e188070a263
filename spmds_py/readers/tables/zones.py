"""The time zone that a table's times are in. An offset in the cell outranks everything else.

Next come the key `timezone`, a name after the time, a column of zones, and the header.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

from spmds_py.errors import InputError
from spmds_py.model import Horizon
from spmds_py.model.clock import Moment
from spmds_py.model.horizon import named_zone

from .columns import Column
from .table import Table

ZONE = Column("zone", "timezone tz tzid starttimezone", aid=True)

_HOURS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_HOURS |= {"EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5}
_HOURS |= {"EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_REGIONS = {
    "CET": "Europe/Brussels",
    "MEZ": "Europe/Berlin",
    "EET": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
}
"""In a header, these stand for the clock of the whole year, summer time included."""
_NAMES = "|".join([*_HOURS, "CST", "IST"])
_IN_HEADER = re.compile(
    rf"(?:(?<![A-Za-z])(?i:utc|gmt)|(?<![A-Z])UTC)(?: ?([-+]\d\d?)(?::?(\d\d))?)?"
    rf"|(?<![A-Za-z])(?i:{_NAMES})(?![a-z])"
)
_SPELLED_OUT = re.compile(
    r"(?i)((?:Africa|America|Asia|Australia|Europe|Pacific|US)/\w+|eastern|central|mountain|pacific|standard)"
)
_IN_TITLE = re.compile(rf"\b({_NAMES})\b")
_AFTER_TIME = re.compile(r"[\d\sM]\(?(?<![A-Z])([A-Z]{2,4}T|UTC|MES?Z)\)?(?: \d{4})?$")

_NO_NAME = re.compile(r"[-\d./]*[ T]?[-+\d:.Z]*").fullmatch
"""Much quicker than the search that it spares."""


def zoned(table: Table, name: str, times: list[Moment | None], horizon: Horizon) -> list[Moment | None]:
    """`times`, each with its zone where the file gives one and the horizon has one to move it to."""
    header, cells = table.origin.headers[name], table.cells[name]
    if key := table.section.text("timezone"):
        own = named_zone(f"{table.section.name} timezone", key)
        if not horizon.zone:
            raise table.section.error("timezone", "the horizon needs a `timezone` too, to move the times to")
        return [_in_zone(when, own, horizon) for when in times]
    in_header = _named_in(header) or _named_beside(table, name, times)
    titled = (match[0] for line in table.layout.title if (match := _IN_TITLE.search(line)))
    if not in_header and (title := next(titled, "")) and not any(when and when.tzinfo for when in times[:1]):
        table.note(
            f"{table.file_name}: the lines above the header mention {title}, but the times were taken as "
            "local. If they are not, give the table a `timezone`.",
            "zone",
        )
    in_cells = {
        cell: match[1] for cell in set(cells) if not _NO_NAME(cell) and (match := _AFTER_TIME.search(cell))
    }
    in_column = table.column("zone") if "zone" in table else [""] * len(cells)
    if not (in_header or in_cells or "zone" in table):
        return times

    @cache
    def zone_of(text: str, whole_year: bool) -> tzinfo | None:
        zone = _zone(text, whole_year, horizon)
        if text and zone is None:
            table.note(
                f"{table.file_name}: {text!r} does not name one time zone, so its times were taken as local. "
                "If they are not, give the table a `timezone`.",
                "zone",
            )
        return zone

    def moved(when: Moment | None, cell: str, beside: str) -> Moment | None:
        if isinstance(when, datetime) and when.tzinfo:
            if horizon.zone or "/" not in beside or not (site := zone_of(beside, False)):
                return when
            table.note(f"{table.file_name}: moved its times to the zone that it names, {beside}.", "zone")
            return when.astimezone(site).replace(tzinfo=None)
        text = in_cells.get(cell) or beside
        if when is None or not (text or in_header):
            return when
        if not horizon.zone or not (horizon.dated or isinstance(when, datetime)):
            table.zones_as_written.add((text or in_header).upper())
            note_as_written(table, f"are in {text or in_header}", horizon)
            return when
        zone = zone_of(text or in_header, not text)
        return _in_zone(when, zone, horizon) if zone else when

    return list(map(moved, times, cells, in_column))


def _named_in(header: str) -> str:
    return match[0] if (match := _IN_HEADER.search(header) or _SPELLED_OUT.search(header)) else ""


def _named_beside(table: Table, name: str, times: list[Moment | None]) -> str:
    """The zone that the table's other columns of times name, as `Start (UTC)` does for a bare `End`."""
    headers = table.origin.headers
    named = {_named_in(headers[other]): other for other in table.cells if table.columns[other].holds_times}
    named.pop("", None)
    if (
        len(named) != 1
        or "zone" in table
        or "local" in headers[name].lower()
        or any(when and when.tzinfo for when in times[:1])
    ):
        return ""
    ((zone, other),) = named.items()
    table.note(f"{table.file_name}: took {headers[name]!r} to be in {zone} too, like {headers[other]!r}.")
    return zone


def note_as_written(table: Table, sign: str, horizon: Horizon) -> None:
    lack = "date" if horizon.zone else "timezone"
    table.note(
        f"{table.file_name}: its times {sign}, but the horizon has no {lack}, so they were taken as written. "
        f"To get local times, {'give `start` a date' if horizon.zone else 'set `timezone`'} in [horizon].",
        "zone",
    )


def _zone(text: str, whole_year: bool, horizon: Horizon) -> tzinfo | None:
    if "/" in text:
        with suppress(InputError):
            return named_zone("", text)
    if (match := _IN_HEADER.fullmatch(text)) and match[1]:
        minutes = int(match[1][0] + (match[2] or "0"))
        return timezone(timedelta(hours=int(match[1]), minutes=minutes)) if abs(int(match[1])) < 15 else None
    if (name := text.upper()) in ("UTC", "GMT", "Z"):
        return UTC
    for month in (1, 7):
        local = datetime(2025, month, 1, tzinfo=horizon.zone)
        if local.tzname() == name:
            return horizon.zone if whole_year else timezone(local.utcoffset() or timedelta())
    if whole_year and name in _REGIONS:
        return named_zone("", _REGIONS[name])
    return timezone(timedelta(hours=_HOURS[name])) if name in _HOURS else None


def _in_zone(when: Moment | None, zone: tzinfo, horizon: Horizon) -> Moment | None:
    """A clock time is moved as on the horizon's first day."""
    if when is None or when.tzinfo or zone == horizon.zone:
        return when
    if isinstance(when, datetime):
        return when.replace(tzinfo=zone)
    if not horizon.dated:
        raise InputError("horizon start: it needs a date, to move clock times from another time zone")
    return datetime.combine(horizon.first.date(), when, zone).astimezone(horizon.zone).time()
