"""Readings as a mean for each slot: from power, energy a step or a running meter, and across gaps."""

from collections.abc import Sequence

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Flags, Floats
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.readers.tables.columns import Column, time_columns
from spmds_py.readers.tables.layout import TABLE_KEYS
from spmds_py.readers.tables.table import Table
from spmds_py.readers.tables.zones import ZONE
from spmds_py.readers.text import FileError
from spmds_py.words import counted

from .signs import false_zeros, is_steady, kind_of, note_outliers, time_covered
from .timeline import Rows, Timeline

MAX_ROWS = 20_000_000
SERIES_KEYS = (*TABLE_KEYS, "time_marks")
_ENDS = "end endtime to validto until bis ending hourending ende"
SERIES_COLUMNS = (
    *time_columns(
        "time",
        "timestamp datetime timeofday start starttime from clock hour t date day - lastchanged lastupdated "
        f"validfrom startsat mtu von beginning begin deliverystart readingat tstp zeitstempel | {_ENDS}",
        required=True,
    ),
    *time_columns("end", _ENDS, aid=True),
    ZONE,
    Column("unit", "units uom unitofmeasure unitofmeasurement einheit", aid=True),
    Column("series", "entityid entity sensor statisticid meterid mpan", aid=True),
)
"""What any table of values over time may have beside them."""

_LONGEST_NIGHT_MINUTES = 18 * 60


class Readings:
    """`what` is the table's subject in messages, such as `load`. A gap holds the reading before, or zero."""

    def __init__(self, table: Table, horizon: Horizon, what: str, *, zero_in_gaps: bool = False) -> None:
        self._table, self._what, self._zero = table, what, zero_in_gaps
        self._filling = "Zero was taken" if zero_in_gaps else "The reading before was held"
        if (
            "series" in table
            and "bus" not in table
            and len(names := dict.fromkeys(table.column("series"))) > 1
        ):
            first, second, *_ = names
            raise FileError(
                f"{table.origin.place}: it holds several series, such as {first!r} and {second!r}; "
                f'choose one with where = {{ "{table.origin.headers["series"]}" = "{first}" }}'
            )
        self._line = Timeline(table, horizon)

    def means(self, *names: str) -> Floats:
        """(names, slots). An energy becomes a power."""
        values = np.column_stack([self._table.numbers(name, unreadable="dropout") for name in names])
        return self._side_by_side(
            names, np.broadcast_to(np.arange(len(values))[:, None], values.shape), values
        )

    def means_of_each(self, name: str, groups: Sequence[Rows]) -> Floats:
        """(groups, slots), from each group of rows. With no groups, the whole table is one."""
        if not groups:
            return self.means(name)
        values = self._table.numbers(name, unreadable="dropout")
        means = np.empty((len(groups), self._line.horizon.slots))
        for alike in self._line.with_the_same_times(groups):
            rows = np.column_stack([groups[index] for index in alike])
            means[alike] = self._side_by_side([name] * len(alike), rows, values[rows])
        return means

    def _side_by_side(self, names: Sequence[str], rows: Rows, values: Floats) -> Floats:
        """Series with the same times: `values` has a column for each, and `rows` each value's row."""
        order, minutes = self._line.ordered(rows, values)
        rows, values = rows[order], values[order]
        in_turn = values[np.argsort(order)] if self._line.daily else values  # midnight is no beginning
        kinds = [kind_of(self._table, name, column) for name, column in zip(names, in_turn.T, strict=True)]
        means, whole = np.empty((len(names), self._line.horizon.slots)), ~np.isnan(values.sum(0))
        together: dict[str | int, list[int]] = {}
        for index, kind in enumerate(kinds):
            together.setdefault(kind if whole[index] and kind != "meter" else index, []).append(index)
        for some in together.values():
            means[some] = self._means(
                names[some[0]], kinds[some[0]], rows[:, some], minutes, values[:, some]
            ).T
        return means

    def _means(self, name: str, kind: str, each_row: Rows, minutes: Floats, values: Floats) -> Floats:
        table, line, rows = self._table, self._line, each_row[:, 0]
        header = table.origin.headers[name]
        if kind == "meter":
            table.note(f"{table.file_name}: read {header!r} as a meter's running total.", kind)
            self._spans(minutes, rows, "level")
            rows, begins, spans, values = self._differences(name, rows, minutes, values)
        else:
            begins, spans = self._spans(minutes, rows, kind)
        if kind == "amount":
            values = values / spans[:, None] * 60
            table.note(
                f"{table.file_name}: read {header!r} as the energy of each step of "
                f"{_duration(np.median(spans))}, and turned it into power.",
                kind,
            )
        known = ~np.isnan(values[:, 0])
        if name != "price" and kind != "meter":
            note_outliers(
                table, name, each_row[known], values[known], line.within(begins, begins + spans)[known] > 0
            )
        lost = line.within(begins[~known], (begins + spans)[~known])
        if not known.any() or (lost.sum() >= line.horizon.edges[-1] and not self._zero):
            raise table.origin.error(rows[~known][lost.argmax()], name, "there is no reading in the horizon")
        for row in rows[~known][lost > 0][:1]:
            table.note(
                f"{table.file_name}: {header!r} has no usable reading in "
                f"{counted(int((lost > 0).sum()), 'row')} "
                f"of the horizon, {_duration(lost.sum())} in all (first: row {table.origin.rows[row]}, "
                f"{table.cells[name][row]!r}). {self._filling}.",
                "dropouts",
            )
        if self._zero:
            return self._with_zeros(begins, spans, values)
        if not line.daily:
            self._check_cover(rows, begins, spans, known)
        return line.means(begins[known], values[known])

    def _with_zeros(self, begins: Floats, spans: Floats, values: Floats) -> Floats:
        """Many inverters write nothing at night, so up to a night may be missing at either end too."""
        ends, line = begins + spans, self._line
        if not line.daily and max(begins[0], line.horizon.edges[-1] - ends[-1]) > _LONGEST_NIGHT_MINUTES:
            cause = f"it runs from {line.written(begins[0])} to {line.written(ends[-1])}"
            raise FileError(f"{self._table.origin.place}: {cause}, which does not cover the horizon")
        stops = ends[np.r_[begins[1:], begins[0] + DAY_MINUTES if line.daily else np.inf] - ends > 1e-6]
        stops = stops if line.daily else np.r_[min(begins[0], 0) - 1, stops]
        order = np.argsort(times := np.r_[begins, stops])
        return line.means(times[order], np.r_[np.nan_to_num(values), np.zeros((len(stops), 1))][order])

    def _differences(
        self, name: str, rows: Rows, minutes: Floats, totals: Floats
    ) -> tuple[Rows, Floats, Floats, Floats]:
        """The power between each reading of a meter and the next. It is NaN where the meter was reset."""
        known = ~np.isnan(totals[:, 0]) & ~false_zeros(totals[:, 0])
        for row in rows[~known][:1]:
            where = f"{self._table.file_name}: {self._table.origin.headers[name]!r}"
            first = self._table.origin.rows[row]
            self._table.note(
                f"{where} lacks readings (first: row {first}), so the next were used.", "dropouts"
            )
        if known.sum() < 2:
            raise self._table.origin.error(rows[0], name, "a running total needs two readings or more")
        rows, minutes, totals = rows[known], minutes[known], totals[known]
        if self._line.daily:
            rows, minutes = np.r_[rows, rows[0]], np.r_[minutes, minutes[0] + DAY_MINUTES]
            totals = np.r_[totals, totals[:1]]
        power = np.diff(totals, axis=0) / np.diff(minutes)[:, None] * 60
        return rows[1:], minutes[:-1], np.diff(minutes), np.where(power < 0, np.nan, power)

    def _spans(self, minutes: Floats, rows: Rows, kind: str) -> tuple[Floats, Floats]:
        """When each row begins and how long it lasts. Time that no row covers is noted, or refused."""
        line = self._line
        between = np.diff(minutes, append=minutes[0] + DAY_MINUTES) if line.daily else np.diff(minutes)
        if kind == "amount" and len(rows) == 1 and line.lengths is None:
            raise self._table.origin.error(
                rows[0], line.name, "one row does not show how long its energy took"
            )
        covered = time_covered(between, kind == "amount", line.daily) if len(between) else between
        if line.lengths is not None:
            self._check_overlaps(minutes, rows, line.lengths[rows], between)
            spans = np.minimum(line.lengths[rows], between if line.daily else np.r_[between, np.inf])
        elif line.marks_ends:
            spans = np.roll(covered, 1) if line.daily else np.r_[covered[:1].sum(), covered]
        else:
            spans = covered if line.daily else np.r_[covered, covered[-1:].sum()]
        begins = minutes - spans * line.marks_ends
        ends, resumes = (begins + spans)[: len(between)], np.r_[begins[1:], begins[0] + DAY_MINUTES]
        lost = np.where(resumes[: len(between)] - ends > 1e-6, line.within(ends, resumes[: len(between)]), 0)
        if lost.any():
            at = int(lost.argmax())
            gap = f"no reading from {line.written(ends[at])} to {line.written(resumes[at])}"
            dated_and_steady = not line.daily and (line.lengths is not None or is_steady(between))
            whole = dated_and_steady and lost[at] >= line.horizon.edges[-1]
            if (whole or (line.daily and line.lengths is not None)) and not self._zero:
                cause = f"after this row the {self._what} has {gap}, which the horizon needs"
                raise self._table.origin.error(rows[at], line.name, cause)
            self._table.note(
                f"{self._table.file_name}: there is {gap} (after row {self._table.origin.rows[rows[at]]}). "
                f"{self._filling}. The horizon has {counted(int((lost > 0).sum()), 'gap')}, "
                f"{_duration(lost.sum())} in all.",
                "gaps",
            )
        if not line.daily and line.lengths is None and not line.marks_ends and kind == "level":
            spans[-1] = between[-1:].sum()  # the last row holds for one more step
        return begins, spans

    def _check_overlaps(self, minutes: Floats, rows: Rows, lengths: Floats, between: Floats) -> None:
        """Rows that give their own ends may claim the same time, as a weekend's prices and a weekday's do."""
        line, origin, count = self._line, self._table.origin, len(between)
        twice = line.within(minutes[:count] + between, (minutes + lengths)[:count])
        for at in np.flatnonzero((twice > 0) & (lengths[:count] > between + 1.01))[:1]:
            after = (at + 1) % len(rows)
            begins = line.written(minutes[after])
            cause = f"it is not over when row {origin.rows[rows[after]]} begins, at {begins}"
            if line.daily:
                raise origin.error(
                    rows[at], line.name, f"{cause}; give each time one row, or choose with `where`"
                )
            place = f"{self._table.file_name}, row {origin.rows[rows[at]]}"
            self._table.note(f"{place}: {cause}. It was cut short there.", "overlaps")

    def _check_cover(self, rows: Rows, begins: Floats, spans: Floats, known: Flags) -> None:
        horizon, origin, name = self._line.horizon, self._table.origin, self._line.name
        if begins[known][0] > 1e-6:
            cause = f"the {self._what} begins after the first slot, {horizon.labels[0]}"
            raise origin.error(rows[known][0], name, cause)
        if begins[-1] + spans[-1] < horizon.edges[-1] - 1e-6:
            cause = f"the {self._what} ends before the last slot, {horizon.labels[-1]}, is over"
            raise origin.error(rows[-1], name, cause)


def _duration(minutes: float) -> str:
    if minutes < 1:
        return f"{minutes * 60:.3g} s"
    return f"{minutes:.3g} min" if minutes < 120 else f"{minutes / 60:,.4g} h"
