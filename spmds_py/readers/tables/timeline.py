"""A column of times against the horizon's slots. Each row's value holds until the next row's time."""

from datetime import datetime, time, timedelta
from typing import cast

import numpy as np
from numpy.typing import NDArray

from spmds_py.errors import InputError
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.clock import Moment
from spmds_py.model.horizon import DAY_MINUTES, minute_of_day

from .table import Table


class Timeline:
    """Clock times repeat every day. Dated times must cover the horizon."""

    def __init__(self, table: Table, horizon: Horizon) -> None:
        self._table, self._horizon = table, horizon
        moments = table.moments("time")
        kind = type(moments[0])

        def same_kind(when: Moment | None) -> Moment:
            if when is None or type(when) is not kind:
                raise InputError("some rows have a date and some have none" if when else "the cell is empty")
            return when

        times = table.parsed("time", same_kind, moments)
        if kind is datetime and not horizon.dated:
            local = [horizon.local(cast(datetime, when)) for when in times]
            if max(local) - min(local) < timedelta(days=1):  # one day's profile serves for any day
                times, kind = [when.time() for when in local], time
        self._daily = kind is time
        if self._daily:
            self._minutes = self._if_repeated = np.array(table.parsed("time", minute_of_day, times))
            self._edges, self._clock = horizon.clock_spans()
        else:
            self._minutes = np.array(table.parsed("time", horizon.minutes, times))
            self._if_repeated = np.array(
                table.parsed("time", lambda t: horizon.minutes(t.replace(fold=1)), times)
            )

    def means(self, values: Floats, rows: NDArray[np.intp] | None = None) -> Floats:
        """Each slot's mean of `values`, which has one row for each of the table's `rows`."""
        rows = np.arange(len(values)) if rows is None else rows
        minutes = self._minutes[rows]
        # 24:00 closes a day that 00:00 opened.
        if self._daily and len(rows) > 2 and minutes[-1] == minutes[0]:
            rows, minutes, values = rows[:-1], minutes[:-1], values[:-1]
        # The hour that comes twice in autumn is written twice.
        repeated = np.setdiff1d(np.arange(len(rows)), np.unique(minutes, return_index=True)[1], True)
        minutes[repeated] = self._if_repeated[rows[repeated]]
        order = np.argsort(minutes, kind="stable")
        rows, minutes, values = rows[order], minutes[order], values[order]
        for at in np.flatnonzero(np.diff(minutes) == 0)[:1]:
            cause = f"row {self._table.origin.rows[rows[at]]} has the same time"
            raise self._table.origin.error(rows[at + 1], "time", cause)
        areas = (
            self._daily_areas(minutes, values) if self._daily else self._dated_areas(minutes, values, rows)
        )
        return areas / self._horizon.slot_minutes

    def _daily_areas(self, minutes: Floats, values: Floats) -> Floats:
        minutes, values = np.r_[0, minutes], np.r_[values[-1:], values]
        whole_day = _area_until(minutes, values, np.array([DAY_MINUTES], float))

        def area(clock: Floats) -> Floats:
            days, rest = np.divmod(clock, DAY_MINUTES)
            return days[:, None] * whole_day + _area_until(minutes, values, rest)

        begins = self._clock[:-1]
        spans = area(begins + np.diff(self._edges)) - area(begins)
        return np.add.reduceat(spans, np.searchsorted(self._edges, self._horizon.edges[:-1]))

    def _dated_areas(self, minutes: Floats, values: Floats, rows: NDArray[np.intp]) -> Floats:
        edges, labels = self._horizon.edges, self._horizon.labels
        if minutes[0] > 0:
            raise self._table.origin.error(
                rows[0], "time", f"the load begins after the first slot, {labels[0]}"
            )
        # The last row holds for one more step.
        if minutes[-1] + np.diff(minutes[-2:]).sum() < edges[-1] - 1e-6:
            cause = f"the load ends before the last slot, {labels[-1]}, is over"
            raise self._table.origin.error(rows[-1], "time", cause)
        first = np.searchsorted(minutes, 0, "right") - 1
        return np.diff(_area_until(minutes[first:], values[first:], edges), axis=0)


def _area_until(minutes: Floats, values: Floats, ends: Floats) -> Floats:
    before = np.zeros_like(values)
    np.cumsum(values[:-1] * np.diff(minutes)[:, None], axis=0, out=before[1:])
    row = np.searchsorted(minutes, ends, "right") - 1
    return before[row] + values[row] * (ends - minutes[row])[:, None]
