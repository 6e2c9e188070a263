"""Stays that are given by the clock: which day they fall on, and how they come back each day."""

from math import ceil

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Flags, Floats
from spmds_py.model.horizon import DAY_MINUTES


def has_several_days(horizon: Horizon) -> bool:
    """The day on which the clocks go back has 25 hours."""
    return bool(horizon.edges[-1] > DAY_MINUTES + 60)


def later_days(horizon: Horizon) -> range:
    """Each number of days after which a stay of the first day, or of its eve, may come again."""
    return range(1, ceil(horizon.edges[-1] / DAY_MINUTES) + 2)


def came_early(horizon: Horizon, arrival: Floats, departure: Floats) -> Flags:
    """Of the stays whose clock times lie either side of the start's, those that began before the horizon.

    The others end the next day. From 19:00, a stay of 18:00 to 06:00 is early, and 07:00 to 19:30 is not.
    """
    if_late = np.minimum(departure + DAY_MINUTES, horizon.edges[-1]) - arrival
    return (departure < arrival) & (np.minimum(departure, horizon.edges[-1]) > if_late * 2 / 3)


def share_inside(horizon: Horizon, arrival: Floats, departure: Floats) -> Floats:
    """The share of each car's (cars, windows) of stays that is over when the horizon ends."""
    whole = np.maximum(departure - arrival, 0).sum(1)
    inside = np.maximum(np.minimum(departure, horizon.edges[-1]) - arrival, 0).sum(1)
    return np.divide(inside, whole, out=np.ones_like(whole), where=whole > 0)
