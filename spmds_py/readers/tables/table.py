"""A table from a CSV file or a workbook: its columns by name, and errors that name the row."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from spmds_py.errors import InputError, RowError
from spmds_py.model.checks import AmbiguousError, Floats
from spmds_py.model.clock import Moment, day_is_first, moment
from spmds_py.readers.text import FileError

from .columns import Column
from .numbers import LARGEST_WRITTEN, decimal_marks, parse_number

T = TypeVar("T")
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "on", "closed"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "off", "open"), False
)


@dataclass(frozen=True)
class Origin:
    """Where a table's rows came from. It outlives the cells, to place faults that are found later."""

    place: str
    rows: Sequence[int] = field(default_factory=lambda: array("q"))
    headers: Mapping[str, str] = field(default_factory=dict)

    def error(self, index: int, name: str, cause: str) -> FileError:
        row = f", row {self.rows[index]}" if self.rows else ""
        return FileError(f"{self.place}{row}, {self.headers.get(name, name)}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give the model's errors about rows this table's file and row numbers."""
        try:
            yield
        except RowError as error:
            raise self.error(error.index, error.field, error.cause) from None


@dataclass(frozen=True, eq=False)
class Table:
    origin: Origin
    columns: Mapping[str, Column]
    cells: Mapping[str, list[str]]
    factors: Mapping[str, float]
    separator: str
    decimal: str | None
    date_order: str | None
    notes: list[str]

    def __len__(self) -> int:
        return len(self.origin.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def only(self, kept: Sequence[bool]) -> "Table":
        """The table without its other rows. Errors still give each row's number in the file."""
        origin = replace(self.origin, rows=list(compress(self.origin.rows, kept)))
        cells = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, origin=origin, cells=cells)

    def parsed(self, name: str, parse: Callable[[Any], T], values: Iterable[Any] | None = None) -> list[T]:
        """`parse` of each cell of a column, or of `values` made from it. Equal cells are parsed once."""
        values = self.cells[name] if values is None else list(values)
        known = dict.fromkeys(values)
        for value in known:
            try:
                known[value] = parse(value)
            except InputError as error:
                raise self.origin.error(values.index(value), name, str(error)) from None
        return [known[value] for value in values]  # type: ignore[misc]

    def texts(self, name: str) -> list[str]:
        if "" in (cells := self.cells[name]):
            raise self.origin.error(cells.index(""), name, "the cell is empty")
        return cells

    def flags(self, name: str) -> list[bool]:
        """A column of yes and no. An empty cell is yes."""

        def parse(cell: str) -> bool:
            if cell and cell.lower() not in _FLAGS:
                raise InputError(f"{cell!r} is neither true nor false; write 1 or 0")
            return _FLAGS.get(cell.lower(), True)

        return self.parsed(name, parse)

    def numbers(self, name: str, default: float | None = None, *, lenient: bool = False) -> Floats:
        """`default` stands for an empty cell or a missing column. If `lenient`, what is no number is NaN."""
        if name not in self:
            return np.full(len(self), default, float)
        cells, factor, units = self.cells[name], self.factors[name], self.columns[name].units
        if self._point_is_decimal and "_" not in "".join(cells):
            with suppress(ValueError):
                if (np.abs(values := np.array(cells, float)) <= LARGEST_WRITTEN).all():
                    return values * factor
        mark = self.decimal or (next(iter(self._marks)) if len(self._marks) == 1 else None)

        def parse(cell: str) -> float:
            if default is not None and (not cell or (default == np.inf and cell.lower() == "inf")):
                return default
            own = "." if self._point_is_decimal and "," not in cell else mark
            return parse_number(cell, own, units, factor)

        return np.array(self.parsed(name, _or_else(parse, np.nan) if lenient else parse))

    def moments(self, name: str, *, lenient: bool = False) -> list[Moment | None]:
        """A column of times, joined to the column `name_date` if there is one. An empty cell gives `None`.

        If `lenient`, so does a cell that is no time.
        """

        day_first = self._day_first

        def parse(cell: str) -> Moment | None:
            return moment(cell, day_first) if cell else None

        read = _or_else(parse, None) if lenient else parse
        parts = [self.parsed(part, read) for part in (f"{name}_date", name) if part in self]
        return [_joined(*pair) for pair in zip(*parts, strict=True)] if len(parts) == 2 else parts[0]

    @cached_property
    def _numeric_cells(self) -> list[list[str]]:
        return [cells for name, cells in self.cells.items() if self.columns[name].units]

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(set().union(*self._numeric_cells))

    @cached_property
    def _point_is_decimal(self) -> bool:
        """Whether 1.234 is a little over one. With semicolons or decimal commas about, it may be 1234."""
        if self.decimal or not self.separator:
            return self.decimal != ","
        if self.separator != ";" and not any("," in "".join(cells) for cells in self._numeric_cells):
            return True
        return self._marks == {"."}

    @cached_property
    def _day_first(self) -> bool | None:
        if self.date_order:
            return self.date_order == "day-first"
        times = [name for name in self.cells if self.columns[name].holds_times]
        shown = {day_is_first(cell): cell for name in times for cell in set(self.cells[name])}
        if True in shown and False in shown:
            both = f"{shown[True]!r} has the day first and {shown[False]!r} the month"
            raise FileError(f"{self.origin.place}: {both}; write every date the same way")
        return True if True in shown else False if False in shown else None


def _or_else(parse: Callable[[str], T], unreadable: T) -> Callable[[str], T]:
    def lenient(cell: str) -> T:
        try:
            return parse(cell)
        except AmbiguousError:
            raise
        except InputError:
            return unreadable

    return lenient


def _joined(day: Moment | None, clock: Moment | None) -> Moment | None:
    if isinstance(clock, time):
        return datetime.combine(day.date(), clock) if isinstance(day, datetime) else None
    return clock
