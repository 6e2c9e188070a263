"""Slots as people say them: `19:00 to 21:30`."""

from collections.abc import Collection
from datetime import datetime

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Flags
from spmds_py.model.horizon import DAY_MINUTES


def day_of(horizon: Horizon, when: datetime) -> str:
    """`29 Mar` or `day 2`, or nothing where the clock alone tells the time."""
    if horizon.dated:
        return f"{when.day} {when:%b}"
    number = (when.date() - horizon.first.date()).days + 1
    return f"day {number}" if horizon.edges[-1] > DAY_MINUTES else ""


def ranges(horizon: Horizon, chosen: Flags) -> list[str]:
    """Each run of chosen slots, from the start of its first to the end of its last. A day is said once.

    >>> ranges(Horizon("23:00", 4, 30), np.array([True, False, True, True]))
    ['23:00 to 23:30', '00:00 to 01:00']
    """
    found, said = [], ""
    for edges in np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2):
        start, end = map(horizon.at, horizon.edges[edges])
        first, last = day_of(horizon, start), day_of(horizon, end)
        words = first * (first != said), f"{start:%H:%M}", "to", last * (last != first), f"{end:%H:%M}"
        said = last
        found.append(" ".join(filter(None, words)))
    return found


def ranges_of(horizon: Horizon, labels: Collection[str]) -> list[str]:
    return ranges(horizon, np.isin(horizon.labels, list(labels)))
