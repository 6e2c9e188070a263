"""The slots that a schedule covers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmds_core import MAX_SLOTS
from spmds_py.errors import InputError

from .checks import Singles, number, settle, whole


@dataclass(frozen=True)
class Horizon:
    """`slots` slots of `slot_minutes` each, from the clock time `start`."""

    start: str = "19:00"
    slots: int = 52
    slot_minutes: float = 15

    def __post_init__(self) -> None:
        settle(
            self,
            slots=whole("horizon slots", self.slots, 1, MAX_SLOTS),
            slot_minutes=number("horizon slot_minutes", self.slot_minutes, 1, 1440, positive=True),
        )
        if len(self.start.split(":")) != 2:
            raise InputError(f"horizon start: {self.start!r} is not a time")

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def labels(self) -> tuple[str, ...]:
        """Each slot's start time."""
        hour, minute = map(int, self.start.split(":"))
        minutes = (round(60 * hour + minute + t * self.slot_minutes) for t in range(self.slots))
        return tuple(f"{m // 60 % 24:02}:{m % 60:02}" for m in minutes)

    def cap(self, arrival_minutes: ArrayLike, departure_minutes: ArrayLike) -> Singles:
        """The share of each slot that each car is plugged in for, from minutes after the start."""
        edges = np.arange(self.slots) * self.slot_minutes
        arrival, departure = np.c_[arrival_minutes], np.c_[departure_minutes]
        stay = np.minimum(departure, edges + self.slot_minutes) - np.maximum(arrival, edges)
        return np.clip(stay / self.slot_minutes, 0, 1).astype(np.float32)
