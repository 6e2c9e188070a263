"""A horizon for a log in UTC, on whose clock the default of 19:00 to 08:00 need not be anybody's night."""

from datetime import datetime
from math import ceil

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.clock import Moment
from spmds_py.model.horizon import DAY_MINUTES, minute_of_day

from .log import Log


def holding(log: Log, default: Horizon) -> Horizon:
    """The shortest horizon that holds every stay, if `default` does not and a day is enough."""
    if not log.table.zones_as_written or not log.table.zones_as_written <= {"UTC", "GMT", "Z"}:
        return default
    stays = [
        (minute_of_day(comes.time()), _minutes_until(comes, leaves, default))
        for comes, leaves, kwh in zip(log.arrivals, log.departures, log.energy_kwh, strict=True)
        if isinstance(comes, datetime) and leaves is not None and kwh > 0
    ]
    arrival, length = np.array([stay for stay in stays if stay[1] > 0]).reshape(-1, 2).T

    def ends(start: float) -> Floats:
        return np.asarray((arrival - start) % DAY_MINUTES + length)

    if (ends(minute_of_day(default.first.time())) <= default.edges[-1]).all():
        return default
    step = default.slot_minutes
    start = min(np.unique(arrival // step * step), key=lambda start: ends(start).max())
    if (minutes := ends(start).max()) > DAY_MINUTES:
        return default
    horizon = Horizon(f"{start // 60:02.0f}:{start % 60:02.0f}", ceil(minutes / step))
    log.table.note(
        f"The scenario has no [horizon] and the log is in UTC, so the horizon was fitted to its stays: "
        f"{horizon.start} to {horizon.at(horizon.edges[-1]):%H:%M} UTC."
    )
    return horizon


def _minutes_until(comes: datetime, leaves: Moment, horizon: Horizon) -> float:
    if isinstance(leaves, datetime):
        return (horizon.local(leaves) - horizon.local(comes)).total_seconds() / 60
    return (minute_of_day(leaves) - minute_of_day(comes.time())) % DAY_MINUTES
