"""Clock times and dates, as people write them."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from spmds_py.errors import InputError

from .checks import AmbiguousError

Moment = time | datetime

_CLOCK = re.compile(
    r"(\d\d?)(?:[:h](\d\d)(?::(\d\d)(?:\.\d+)?)?)?\s*(?:([ap])\.?\s?m\.?|h|uhr)?", re.IGNORECASE
)
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d(:[\d.]+)?(Z|[-+]0\d:00)?", re.ASCII)
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+")
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)\2 ?\d\d(?:\d\d)?(?!\d)")
_FARTHEST_ZONE = timedelta(hours=14)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)


def day_is_first(text: str) -> bool | None:
    """What a date such as 21/12/2018 shows of its own order, or `None` if it shows nothing."""
    if text[4:5] == "-" == text[7:8] and text[:4].isdigit():
        return None
    if (match := _YEAR_LAST.search(text)) and not re.fullmatch(r"\d\d-\d\d-\d\d", match[0]):  # or year first
        if int(match[3]) > 12:
            return False
        if int(match[1]) > 12 or match[2] == ".":  # no country puts the month first with dots
            return True
    return None


def moment(value: object, day_first: bool | None = None) -> Moment:
    """A clock time or a date and time, from text or from one of Python's own types."""
    if isinstance(value, str) and _PLAIN_ISO.fullmatch(value):  # as most long tables are, so it comes first
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            pass
    if isinstance(value, time | date):
        value = value.isoformat()
    if not isinstance(value, str):
        raise InputError(f'{value!r} is not a time; write it as "19:00" or "2025-03-29 19:00"')
    text = unicodedata.normalize("NFKC", value).strip()
    with suppress(ValueError, OverflowError):
        if match := _CLOCK.fullmatch(text):
            return _clock(*match.groups())
        if re.fullmatch(r"20\d{10}(\d\d)?", text):  # 202503291900
            return datetime.fromisoformat(f"{text[:8]}T{text[8:]}")
        if _NUMBER.fullmatch(text):
            return _counted(float(text.replace(",", ".")))
        dated = _dated(text, day_first) if text else datetime.min
        # What follows the dash in 19:00-19:15 is no offset.
        if 1900 <= dated.year < 9000 and abs(dated.utcoffset() or timedelta()) <= _FARTHEST_ZONE:
            return dated
    if day_first is None and _order_matters(text):
        raise AmbiguousError(
            f"{value!r} could have the day or the month first; write the year first, or give the table a "
            'date_order of "day-first" or "month-first"'
        )
    raise InputError(f"{value!r} is not a time such as 19:00, 7:00 PM or 2025-03-29 19:00")


def _clock(hours: str, minutes: str | None, seconds: str | None, half: str | None) -> time:
    hour, rest = int(hours), (int(minutes or 0), int(seconds or 0))
    if half:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (half in "pP")
    return time() if hour == 24 and not any(rest) else time(hour, *rest)


def _counted(number: float) -> datetime:
    """Spreadsheet days, Unix seconds and Unix milliseconds lie far apart for any year from 2001 to 2090."""
    if 36_000 < number < 70_000:
        return _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(number * 86_400))
    for seconds in (number, number / 1000):
        if 9e8 < seconds < 4e9:
            return datetime.fromtimestamp(seconds, UTC)
    raise ValueError


def _order_matters(text: str) -> bool:
    match = _YEAR_LAST.search(text)
    return match is not None and int(match[1]) != int(match[3]) and day_is_first(text) is None


def _dated(text: str, day_first: bool | None) -> datetime:
    if midnight := re.fullmatch(r"(.*\d)[ T]24:00(?::00)?", text):
        return _dated(midnight[1], day_first) + timedelta(days=1)
    text = re.sub(r"(?<=\d )(\d\d?)\.(\d\d)$", r"\1:\2", text)  # 21.12.2018 19.30
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if day_first is None:
        if _order_matters(text):
            raise ValueError
        day_first = day_is_first(text)

    from dateutil import parser

    # dateutil would take UTC+1 as POSIX does, for an hour behind.
    text = re.sub(r"(UTC|GMT)(?=[-+]\d)", "", text)
    # A name such as CST stands for several zones, so only a number counts as an offset.
    return parser.parse(
        text,
        default=datetime.min,
        dayfirst=bool(day_first and _YEAR_LAST.search(text)),
        tzinfos=lambda _name, offset: offset,
    )
