"""Finding the table in a file: the sheet, the separator, the header, and the rows that are data."""

import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

from spmds_py.model.checks import did_you_mean
from spmds_py.readers.section import Section
from spmds_py.readers.text import FileError

from .columns import Column, find, plain
from .sheets import TOP_ROWS, Row, Sheet, sheets
from .table import Origin, Table

TABLE_KEYS = ("columns", "sheet", "encoding", "decimal", "date_order")
"""The keys that say how to read a table, in any section that names one."""

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe"}
_ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class Layout:
    """A file whose header has been found, and whose rows are still to be read."""

    sheet: Sheet
    header: list[str]
    found: Mapping[str, int]
    rows: Iterator[Row]
    """Those below the header."""

    @property
    def unused(self) -> dict[int, str]:
        return {i: cell for i, cell in enumerate(self.header) if cell and i not in self.found.values()}


def read_table(section: Section, columns: Sequence[Column], most_rows: int) -> Table:
    """The table in the section's file. A column that looks like a misspelling of one of ours is refused."""
    layout = find_layout(section, section.path("file"), columns, most_rows)
    absent = [column.name for column in columns if column.name not in layout.found]
    for header in layout.unused.values():
        if hint := did_you_mean(header.replace(" ", "_"), absent, 0.85):
            raise FileError(f"{layout.sheet.place}: the column {header!r} is unknown{hint}")
    return read_rows(section, layout, columns, note_unused=True)


def find_layout(section: Section, path: Path, columns: Sequence[Column], most_rows: int) -> Layout:
    """The row, of any sheet and with any separator, that names most of `columns`."""
    chosen = _chosen_headers(section, columns)
    required = [column.name for column in columns if column.required or column.name in chosen]

    def missing(found: Mapping[str, int]) -> list[str]:
        return [name for name in required if name not in found and f"{name}_date" not in found]

    def merit(layout: Layout) -> tuple[int, int, int]:
        return -len(missing(layout.found)), len(layout.found), sum(map(bool, layout.header))

    def convinces(layout: Layout) -> bool:
        return not missing(layout.found) and len(layout.found) > 1

    candidates: list[Layout] = []
    for sheet in sheets(path, most_rows, section.text("encoding"), section.text("sheet")):
        seen, layouts = [], []
        for row in islice(sheet.rows, TOP_ROWS):
            seen.append(row)
            if any(header := [cell.strip() for cell in row[1]]):
                below = chain(islice(seen, len(seen), None), sheet.rows)  # lazy, so it sees later rows too
                layouts.append(Layout(sheet, header, find(columns, header, chosen), below))
                if convinces(layouts[-1]):
                    break
        candidates += [max(layouts, key=merit)] if layouts else []
        if sheet.separator and candidates and convinces(candidates[-1]):
            break
    if not candidates:
        raise FileError(f"{path}: the file is empty")
    layout, *others = sorted(candidates, key=merit, reverse=True)
    place = layout.sheet.place
    for name in missing(layout.found)[:1]:
        names = ", ".join(repr(cell[:40]) for cell in layout.header[:20] if cell)
        fix = "" if name in chosen else f'; rename one, or set columns = {{ {name} = "its header" }}'
        fix += next(column.if_missing for column in columns if column.name == name)
        raise FileError(f"{place}: there is no column {chosen.get(name, name)!r} among {names}{fix}")
    if others and not layout.sheet.separator and merit(others[0])[:2] == merit(layout)[:2]:
        raise FileError(f"{place} and {others[0].sheet.place} both fit; choose one with the key `sheet`")
    for index in layout.found.values():
        if sum(plain(cell) == plain(layout.header[index]) for cell in layout.header) > 1:
            raise FileError(f"{place}: there are two columns {layout.header[index]!r}")
    return layout


def _chosen_headers(section: Section, columns: Sequence[Column]) -> dict[str, str]:
    chosen = section.values.get("columns", {})
    if not isinstance(chosen, dict) or not all(isinstance(h, str) and plain(h) for h in chosen.values()):
        raise section.error(
            "columns", f'expected headers by name, like {{ {columns[0].name} = "its header" }}'
        )
    Section(f"{section.name}.columns", chosen, section.folder).allow([column.name for column in columns])
    return chosen


def read_rows(section: Section, layout: Layout, columns: Sequence[Column], *, note_unused: bool) -> Table:
    place, by_name = layout.sheet.place, {column.name: column for column in columns}
    file_name = layout.sheet.path.name
    headers = {name: layout.header[index] for name, index in layout.found.items()}
    factors = {name: by_name[name].factor(header) for name, header in headers.items()}
    numbers = array("q")
    cells: dict[str, list[str]] = {name: [] for name in layout.found}

    rows = _filled(layout.rows, len(layout.header), place)
    last: list[str] = []
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        if not numbers and (units := _units(chunk[0][1], layout.found, by_name)):
            factors |= units
            del chunk[0]
        if chunk:
            row_numbers, rows_cells = zip(*chunk, strict=True)
            numbers.extend(row_numbers)
            for name, index in layout.found.items():  # interned, since a long table repeats most of its cells
                cells[name] += map(sys.intern, map(str.strip, map(itemgetter(index), rows_cells)))
            last = rows_cells[-1]

    notes = []
    if any(plain(cell) in _TOTALS for cell in last) and _is_total(last, cells):
        notes.append(f"{file_name}: left out row {numbers.pop()}, which holds totals.")
        for column in cells.values():
            column.pop()
    if not numbers:
        raise FileError(f"{place}: there are no rows below the header")
    if layout.sheet.guessed_encoding:
        guess = layout.sheet.guessed_encoding
        notes.append(f"{file_name} is not UTF-8 and was read as {guess}; set `encoding` if names look wrong.")
    if note_unused and (unused := list(layout.unused.values())):
        names = ", ".join(map(repr, unused[:10])) + ", ..." * (len(unused) > 10)
        notes.append(f"{file_name}: ignored the column{'s' * (len(unused) > 1)} {names}.")
    return Table(
        Origin(place, numbers, headers),
        by_name,
        cells,
        factors,
        layout.sheet.separator,
        section.text("decimal", (".", ",")),
        section.text("date_order", ("day-first", "month-first")),
        notes,
    )


def _is_total(row: list[str], cells: Mapping[str, list[str]]) -> bool:
    """A car or a bus may be called Total too, but then its row is whole, or the name has been used before."""
    label = next(cell.strip() for cell in row if plain(cell) in _TOTALS)
    if sum(column.count(label) for column in cells.values()) > 1:
        return False
    named = [name for name, column in cells.items() if column[-1] == label]
    return named not in (["id"], ["to_bus"]) or any(not column[-1] for column in cells.values())


def _filled(rows: Iterable[Row], width: int, place: str) -> Iterator[Row]:
    """The rows that are not empty, a rule or a comment, each at least `width` cells long."""
    for number, cells in rows:
        if len(cells) == width and cells[0][:1].isalnum():  # the usual row, which needs no closer look
            yield number, cells
            continue
        joined = "".join(cells).strip()
        if not joined.strip("-= ") or (
            joined[0] == "#" and (len(cells) < width or joined == cells[0].strip())
        ):
            continue
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width and "".join(cells[width:]).strip():
            cause = "a decimal comma or a name with a comma needs quotes"
            raise FileError(f"{place}, row {number}: it has more cells than the header's {width}; {cause}")
        yield number, cells


def _units(row: list[str], found: Mapping[str, int], columns: Mapping[str, Column]) -> dict[str, float]:
    """The factors that `row` gives if it is a row of units, with no number in it."""
    given = {name: plain(row[index]) for name, index in found.items() if columns[name].units}
    if any(unit and unit not in columns[name].units for name, unit in given.items()):
        return {}
    return {name: columns[name].units[unit] for name, unit in given.items() if unit}
