"""The horizon's slots on the site's clock, which counts ms."""

from math import ceil
from typing import NamedTuple

MINUTE_MS = 60_000
_REACH_MS = 120 * MINUTE_MS


class Timetable(NamedTuple):
    start: int
    slot_ms: int
    slots: int

    def slot_at(self, now: int) -> int:
        """Below zero before the horizon, and `slots` or more after it."""
        return (now - self.start) // self.slot_ms

    def edge(self, slot: int) -> int:
        """When a slot begins."""
        return self.start + slot * self.slot_ms

    @property
    def reach(self) -> int:
        """How many slots a grant covers: this one and two hours more, which is how long silence is borne."""
        return 1 + max(ceil(_REACH_MS / self.slot_ms), 2)
