"""A table's columns by name, errors that name the row, and notes on what was assumed or left unread."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from spmds_py.errors import InputError, RowError
from spmds_py.model.checks import AmbiguousError, Floats
from spmds_py.readers.section import Section
from spmds_py.readers.text import FileError
from spmds_py.words import some

from .columns import Column
from .layout import Layout
from .numbers import LARGEST_WRITTEN, decimal_marks, parse_number
from .units import Unit, plain, unit_named

_NO_READING = re.compile("|na|nan|null|none|nil|unavailable|unknown|missing|ne|nv|nd|noreading")
"""As `plain` leaves them, so `-`, `n/a` and `#N/A` are among them."""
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
    section: Section
    layout: Layout
    columns: Mapping[str, Column]
    cells: Mapping[str, list[str]]
    """Read them with `column`, so that they count as used."""
    spare: Mapping[int, str]
    """The headers that mean nothing to us, by their place."""
    spare_marks: set[str]
    """The decimal marks seen under those."""
    opening_notes: list[str]
    units: dict[str, Unit] = field(default_factory=dict)
    misfits: dict[str, FileError] = field(default_factory=dict)
    """For each column whose unit cannot be converted, the error for when it is read."""
    later_notes: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    zones_as_written: set[str] = field(default_factory=set)
    """The zones of times that were left as they are, since the horizon has no zone to move them to."""

    def __len__(self) -> int:
        return len(self.origin.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    @property
    def file_name(self) -> str:
        return self.layout.sheet.path.name

    def note(self, text: str, topic: str = "") -> None:
        """Only the first note on a `topic` is kept."""
        self.later_notes.setdefault(topic or text, text)

    def notes(self) -> list[str]:
        """Call this last: it names each column that has not been read by then."""
        unread = {
            self.layout.found[name]: self.origin.headers[name] for name in self.cells.keys() - self.used
        }
        headers = [header for _, header in sorted((unread | dict(self.spare)).items())]
        names = some(list(map(repr, headers)), 10)
        ignored = (
            [f"{self.file_name}: ignored the column{'s' * (len(headers) > 1)} {names}."] if headers else []
        )
        return [*self.opening_notes, *ignored, *self.later_notes.values()]

    def note_idle(self, keys: Iterable[str], reason: str) -> None:
        """Say so if the section has any of these keys, which this table leaves with nothing to do."""
        if idle := [f"`{key}`" for key in keys if key in self.section]:
            self.note(f"{self.file_name} {reason}, so there is no use for {' and '.join(idle)}.")

    def only(self, kept: Sequence[bool]) -> "Table":
        """The table without its other rows. Errors still give each row's number in the file."""
        origin = replace(self.origin, rows=list(compress(self.origin.rows, kept)))
        cells = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, origin=origin, cells=cells)

    def column(self, name: str) -> list[str]:
        self.used.add(name)
        return self.cells[name]

    def parsed(self, name: str, parse: Callable[[Any], T], values: Iterable[Any] | None = None) -> list[T]:
        """`parse` of each cell of a column, or of `values` made from it. Equal cells are parsed once."""
        values = self.column(name) if values is None else list(values)
        known = dict.fromkeys(values)
        for value in known:
            try:
                known[value] = parse(value)
            except InputError as error:
                raise self.origin.error(values.index(value), name, str(error)) from None
        return list(map(known.__getitem__, values))  # type: ignore[arg-type]

    def texts(self, name: str) -> list[str]:
        if "" in (cells := self.column(name)):
            raise self.origin.error(cells.index(""), name, "the cell is empty")
        return cells

    def flags(self, name: str) -> list[bool]:
        """A column of yes and no. An empty cell is yes."""

        def parse(cell: str) -> bool:
            if cell and cell.lower() not in _FLAGS:
                raise InputError(f"{cell!r} is neither true nor false; write 1 or 0")
            return _FLAGS.get(cell.lower(), True)

        return self.parsed(name, parse)

    def numbers(self, name: str, default: float | None = None, *, unreadable: str = "refuse") -> Floats:
        """A column in our unit for the kind in `units[name]`. `default` is for an empty cell or no column.

        A cell that is no number is refused, or is NaN: with `unreadable="any"`, or with `"dropout"` if it is
        a word such as `unavailable`.
        """
        if name not in self:
            return np.full(len(self), default, float)
        if name in self.misfits:
            raise self.misfits[name]
        cells, unit = self.column(name), self.units[name]
        self._note_guesses(name)
        if self._point_is_decimal and "_" not in "".join(cells):
            with suppress(ValueError):
                if (np.abs(values := np.array(cells, float)) <= LARGEST_WRITTEN).all():
                    return values * unit.factor
        marks = self._marks or self.spare_marks
        mark = self._decimal or (next(iter(marks)) if len(marks) == 1 else None)

        def parse(cell: str) -> float:
            if default is not None and (not cell or (default == np.inf and cell.lower() == "inf")):
                return default
            if unreadable == "dropout" and _NO_READING.fullmatch(plain(cell)):
                return np.nan
            own = "." if self._point_is_decimal and "," not in cell else mark
            return parse_number(cell, own, lambda text: self._factor(name, cell, text))

        return np.array(self.parsed(name, or_else(parse, np.nan) if unreadable == "any" else parse))

    def _factor(self, name: str, cell: str, text: str) -> float:
        """The factor for a cell whose number is followed by `text`."""
        ours = self.units[name]
        if not text:
            return ours.factor
        if not (unit := self.columns[name].as_unit(unit_named(text))):
            raise InputError(f"{cell!r} is not a number")
        if unit.kind == "money" and ours.kind in ("price", "money"):
            return ours.factor if ours.text else unit.factor
        if unit.kind != ours.kind and (unit.kind, ours.kind) not in (("kWh", "meter"), ("price", "money")):
            fix = f'; set units = {{ {name} = "{text}" }}' if self.columns[name].accepts(unit) else ""
            raise AmbiguousError(f"{cell!r} is not a number of {ours.kind}{fix}")
        return unit.factor

    def _note_guesses(self, name: str) -> None:
        column, header, unit = self.columns[name], self.origin.headers[name], self.units[name]
        chosen = name in self.section.values.get("columns", {})
        if not chosen and column.by_unit and column.rank(header) is None and not header[:1].isdigit():
            self.note(f"{self.file_name}: read the column {header!r} as {name}.")
        elif chosen and not unit.text and (aside := re.search(r"[(\[].*\w.*", header)):
            self.note(
                f"{self.file_name}: {aside[0]} is not a unit that spmds knows, so the column {header!r} was "
                f"read as {unit.kind}. The key `units` says otherwise."
            )

    @cached_property
    def _decimal(self) -> str | None:
        return self.section.text("decimal", (".", ","))

    @cached_property
    def _numeric_cells(self) -> list[list[str]]:
        return [cells for name, cells in self.cells.items() if self.columns[name].kinds]

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(set().union(*self._numeric_cells))

    @cached_property
    def _point_is_decimal(self) -> bool:
        """Whether 1.234 is a little over one. With semicolons or decimal commas about, it may be 1234."""
        separator = self.layout.sheet.separator
        if self._decimal or not separator:
            return self._decimal != ","
        if separator != ";" and not any("," in "".join(cells) for cells in self._numeric_cells):
            return True
        return self._marks == {"."}


def or_else(parse: Callable[[str], T], unreadable: T) -> Callable[[str], T]:
    def lenient(cell: str) -> T:
        try:
            return parse(cell)
        except AmbiguousError:
            raise
        except InputError:
            return unreadable

    return lenient
