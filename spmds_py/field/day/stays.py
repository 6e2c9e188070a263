"""When each car is plugged in, to the second."""

from typing import NamedTuple

import numpy as np

from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles


class Stay(NamedTuple):
    start: int
    end: int
    share: float
    """Of the energy that the car then still needs. It is under 1 if the car comes back later for more."""


def stays_of(scenario: Scenario) -> list[list[Stay]]:
    """Each entry's stays, in seconds from the horizon's start."""
    fleet, horizon = scenario.fleet, scenario.horizon
    spans: list[Floats] | Floats
    if fleet.windows is not None and np.allclose(horizon.cap(*fleet.windows.transpose(2, 0, 1)), fleet.cap):
        spans = fleet.windows.clip(0, horizon.edges[-1])
    else:
        spans = [horizon.slot_minutes * _spans_in(cap) for cap in fleet.cap]
    stays = []
    for own in spans:
        seconds = sorted((start, end) for start, end in np.rint(60 * own).astype(int).tolist() if end > start)
        left = np.cumsum([end - start for start, end in seconds[::-1]])[::-1].tolist()
        stays.append(
            [Stay(start, end, (end - start) / rest) for (start, end), rest in zip(seconds, left, strict=True)]
        )
    return stays


def _spans_in(cap: Singles) -> Floats:
    """In slots. A car comes late in the first slot of a stay, and leaves early from any other part-slot."""
    spans: list[list[float]] = []
    for slot in np.flatnonzero(cap).tolist():
        share = float(cap[slot])
        if spans and spans[-1][1] == slot:
            spans[-1][1] += share
        elif cap[slot + 1 : slot + 2].any():
            spans.append([slot + 1 - share, slot + 1])
        else:
            spans.append([slot, slot + share])
    return np.array(spans).reshape(-1, 2)
