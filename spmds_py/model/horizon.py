"""The slots that a schedule covers."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from spmds_core import MAX_SLOTS
from spmds_py.errors import InputError

from .checks import MAX_CELLS, Floats, Singles, at_most, did_you_mean, naming, number, settle, whole
from .clock import Moment, moment

DAY_MINUTES = 1440
_ANY_DAY = date(2001, 1, 1)
_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Horizon:
    """`slots` slots of `slot_minutes` each, from `start`: a clock time, or a date and time.

    Slots are equal spans of elapsed time, also across a clock change in `timezone`.
    """

    start: str = "19:00"
    slots: int = 52
    slot_minutes: float = 15
    timezone: str | None = None
    """An IANA name such as "Europe/Oslo"."""
    dated: bool = field(init=False, repr=False, compare=False)
    zone: tzinfo | None = field(init=False, repr=False, compare=False)
    """`timezone`, or else the UTC offset that `start` was written with."""
    first: datetime = field(init=False, repr=False, compare=False)
    """The start on the local clock. An undated horizon stands on an arbitrary day with no clock change."""

    def __post_init__(self) -> None:
        with naming("horizon start"):
            start = moment(self.start)
        zone = named_zone("horizon timezone", self.timezone) if self.timezone is not None else start.tzinfo
        settle(
            self,
            start=_written(start),
            slots=whole("horizon slots", self.slots, 1, MAX_SLOTS),
            slot_minutes=number("horizon slot_minutes", self.slot_minutes, 1, DAY_MINUTES, positive=True),
            dated=isinstance(start, datetime),
            zone=zone,
        )
        if isinstance(start, time):
            settle(self, first=datetime.combine(_ANY_DAY, start, UTC))
            return
        settle(self, first=self.local(start))
        if self.at(0).time() != self.first.time():
            raise InputError(f"horizon start: the clocks in {self.timezone} skip {self.start}")

    def until(self, end: str | Moment) -> "Horizon":
        """This horizon with as many slots as reach `end`."""
        with naming("horizon end"):
            minutes = self.minutes(moment(end), leaving=True)
            slots = round(minutes / self.slot_minutes)
            if slots < 1 or abs(slots * self.slot_minutes - minutes) > 1e-6:
                raise InputError(
                    f"{end} is {minutes:g} minutes after the start, "
                    f"which is not a whole number of {self.slot_minutes:g}-minute slots"
                )
        return replace(self, slots=slots)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def edges(self) -> Floats:
        """The minutes after the start at which each slot begins, and at which the last one ends."""
        return np.arange(self.slots + 1, dtype=np.float64) * self.slot_minutes

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each slot's start, all different: `19:00`, `day 2 19:00` or `2025-03-29T19:00+01:00`."""
        starts = [self.at(minutes) for minutes in self.edges[:-1]]
        digits = "seconds" if any(start.second for start in starts) else "minutes"
        if self.dated:
            return tuple((s if self.zone else s.replace(tzinfo=None)).isoformat("T", digits) for s in starts)
        clocks = tuple(start.time().isoformat(digits) for start in starts)
        if self.edges[-2] < DAY_MINUTES:
            return clocks
        days = ((start.date() - _ANY_DAY).days + 1 for start in starts)
        return tuple(f"day {day} {clock}" for day, clock in zip(days, clocks, strict=True))

    @cached_property
    def _origin(self) -> float:
        return self.first.timestamp()

    def at(self, minutes: float) -> datetime:
        """The local date and time, so many minutes after the start."""
        later = self.first.astimezone(UTC) + timedelta(seconds=round(minutes * 60))
        return later.astimezone(self.first.tzinfo)

    def local(self, when: datetime) -> datetime:
        """`when` on the horizon's clock. With no zone on either side, it is taken as written."""
        if when.tzinfo and self.zone:
            return when.astimezone(self.zone)
        return datetime.combine(when, when.time(), self.zone or UTC)  # several times quicker than `replace`

    def minutes(self, when: str | Moment, *, leaving: bool = False) -> float:
        """The minutes from the start to `when`.

        A clock time means its first occurrence. For a car that is `leaving`, the start's own time means the
        next day's.
        """
        when, origin = moment(when) if isinstance(when, str) else when, self._origin
        if isinstance(when, time):
            days = (self.first.date() + timedelta(days=day) for day in (0, 1))
            clocks = (datetime.combine(day, when, self.first.tzinfo) for day in days)
            seconds = (clock.replace(fold=fold).timestamp() - origin for clock in clocks for fold in (0, 1))
            return next(s for s in seconds if s > 0 or (s == 0 and not leaving)) / 60
        if not self.dated:
            example = f"{when.date()} {self.start}"
            raise InputError(
                f'{_written(when)} has a date, so the horizon\'s start needs one, like "{example}"'
            )
        if when.tzinfo and not self.zone:
            raise InputError(f"{_written(when)} has a UTC offset, so the horizon needs a timezone")
        return (self.local(when).timestamp() - origin) / 60

    def clock_spans(self) -> tuple[Floats, Floats]:
        """The slots' edges with any clock change added, and the clock at each, in minutes from day 1."""
        edges = self.edges
        offsets = np.array([self._clock_shift(minutes) for minutes in edges])
        for slot in np.flatnonzero(np.diff(offsets))[::-1]:
            seconds = range(round(edges[slot] * 60), ceil(edges[slot + 1] * 60))
            change = seconds.start + bisect_left(
                seconds, True, key=lambda second: self._clock_shift(second / 60) != offsets[slot]
            )
            edges = np.insert(edges, slot + 1, min(change / 60, edges[slot + 1]))
            offsets = np.insert(offsets, slot + 1, offsets[slot + 1])
        return edges, minute_of_day(self.first.time()) + edges + offsets - offsets[0]

    def days_later(self, minutes: Floats, days: int) -> Floats:
        """The minutes from the start at which the clock shows the same time, so many days later."""
        edges, clock = self.clock_spans()

        def shift(at: Floats) -> Floats:
            return (clock - clock[0] - edges)[np.maximum(np.searchsorted(edges, at, "right") - 1, 0)]

        on_clock = minutes + shift(minutes) + days * DAY_MINUTES
        return on_clock - shift(on_clock - shift(on_clock))

    def _clock_shift(self, minutes: float) -> float:
        return (self.at(minutes).utcoffset() or timedelta()).total_seconds() / 60

    def cap(self, arrival_minutes: ArrayLike, departure_minutes: ArrayLike) -> Singles:
        """The share of each slot that each car is plugged in for, from minutes after the start.

        Give one value a car, or (cars, windows) for several stays that do not overlap.
        """
        arrival, departure = np.broadcast_arrays(np.c_[arrival_minutes], np.c_[departure_minutes])
        at_most("chargers x slots", len(arrival) * self.slots, MAX_CELLS)
        cap, edges = np.empty((len(arrival), self.slots), np.float32), self.edges
        step = max(1, _CELLS_AT_ONCE // self.slots)  # float64 for the whole fleet would outweigh the result
        for car in range(0, len(cap), step):
            cars = slice(car, car + step)
            stay = np.minimum(departure[cars, :, None], edges[1:]) - np.maximum(
                arrival[cars, :, None], edges[:-1]
            )
            cap[cars] = np.minimum(np.maximum(stay, 0).sum(1) / self.slot_minutes, 1)
        return cap


def minute_of_day(clock: time) -> float:
    return 60 * clock.hour + clock.minute + clock.second / 60


def _written(when: Moment) -> str:
    return when.isoformat(timespec="seconds" if when.second else "minutes").replace("T", " ")


def named_zone(key: str, name: object) -> tzinfo:
    from zoneinfo import ZoneInfo, available_timezones

    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(str(name), available_timezones()) or '; give an IANA name such as "Europe/Oslo"'
        raise InputError(f"{key}: {name!r} is not a known time zone{hint}") from None
