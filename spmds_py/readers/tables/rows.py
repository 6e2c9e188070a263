"""From a file's layout to a table: the rows that are data, and each column's unit."""

import re
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from operator import itemgetter

from spmds_py.readers.section import Section
from spmds_py.readers.text import FileError

from .columns import Column
from .layout import Layout, wrong_unit
from .sheets import Row
from .table import Origin, Table
from .units import Unit, plain, unit_named

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt"}
_ROWS_AT_ONCE = 100
"""Many more would wake the garbage collector, which then walks every cell that has been read."""
_SAMPLE_ROWS = 500
_DECIMAL = re.compile(r"-?\d+([.,])(\d\d?|\d{4,})")


def read_rows(section: Section, layout: Layout, columns: Sequence[Column]) -> Table:
    place, by_name = layout.sheet.place, {column.name: column for column in columns}
    file_name, width = layout.sheet.path.name, len(layout.header)
    numbers = array("q")
    cells: dict[str, list[str]] = {name: [] for name in layout.found}

    notes: list[str] = []
    top = list(islice(_filled(layout.rows, width, place), 1))
    in_row = _row_of_units(top[0][1], layout.found, by_name) if top else {}
    last: list[str] = []
    marks: set[str] = set()
    headless = {index for index, header in enumerate(layout.header) if not header}
    filled: set[int] = set()
    for row_numbers, rows_cells in _wanted(section, layout, chain([] if in_row else top, layout.rows), notes):
        if len(numbers) < _SAMPLE_ROWS:
            spare = (row[index] for row in rows_cells for index in layout.unused)
            marks |= {match[1] for cell in spare if (match := _DECIMAL.fullmatch(cell))}
        numbers.extend(row_numbers)
        for name, index in layout.found.items():  # interned, since a long table repeats most of its cells
            cells[name] += map(sys.intern, map(str.strip, map(itemgetter(index), rows_cells)))
        filled |= {index for index in headless - filled if any(row[index].strip() for row in rows_cells)}
        last = rows_cells[-1]

    if any(plain(cell) in _TOTALS for cell in last) and _is_total(last, cells):
        notes.append(f"{file_name}: left out row {numbers.pop()}, which holds totals.")
        for column in cells.values():
            column.pop()
    if not numbers:
        raise FileError(f"{place}: there are no rows below the header")
    if layout.sheet.guessed_encoding:
        guess = layout.sheet.guessed_encoding
        notes.append(f"{file_name} is not UTF-8 and was read as {guess}; set `encoding` if names look wrong.")
    wanted = set(map(plain, section.mapping("where", None, "its value")))
    spare_headers = {i: header for i, header in layout.unused.items() if plain(header) not in wanted}
    spare_headers |= {index: f"number {index + 1}" for index in filled - set(layout.found.values())}
    table = Table(
        Origin(place, numbers, {name: layout.header[index] for name, index in layout.found.items()}),
        section,
        layout,
        by_name,
        cells,
        spare_headers,
        marks,
        notes,
    )
    _settle_units(table, in_row)
    return table


def _settle_units(table: Table, in_row: Mapping[str, Unit]) -> None:
    """The key `units` outranks a row of units, which outranks the header and then a column of units."""
    section, numeric = table.section, [name for name, column in table.columns.items() if column.kinds]
    stated = section.mapping("units", [name for name in numeric if " " not in name], "W")
    for name in stated.keys() - table.cells.keys() - {"load_kw" for name in table.cells if " " in name}:
        table.note(
            f"{table.file_name} has no {name} column, so the unit that `units` gives it has no effect."
        )
    for name in numeric:
        if name not in table:
            continue
        column, header = table.columns[name], table.origin.headers[name]
        unit = None if header == name.partition(" ")[2] else column.unit_in(header)
        if name in in_row and not (unit and (in_row[name].kind, in_row[name].factor) == ("money", 1)):
            unit = in_row[name]
        if text := stated.get("load_kw" if " " in name else name):
            if not (unit := column.as_unit(unit_named(text))) or not column.accepts(unit):
                raise section.error("units", f"{text!r} is not a unit that {name} can be in")
        elif "unit" in table and not (unit and unit.kind != "money") and (column.by_unit or " " in name):
            unit = column.as_unit(_column_of_units(table, unit)) or unit
        if unit and not column.accepts(unit):
            table.misfits[name] = wrong_unit(table.origin.place, header, column, unit.text)
        if not unit and (titled := _in_title(table, column)):
            table.note(
                f"{table.file_name}: the lines above the header mention {titled.text}, but {header!r} has no "
                f"unit and was read as {column.kinds.split()[0]}; set units = "
                f'{{ {name} = "{titled.text}" }} if it is that.',
                "title",
            )
        table.units[name] = unit or Unit(column.kinds.split()[0])


def _in_title(table: Table, column: Column) -> Unit | None:
    units = (column.unit_in(line) for line in table.layout.title)
    ours = column.kinds.split()[0], 1
    return next((u for u in units if u and column.accepts(u) and (u.kind, u.factor) != ours), None)


def _column_of_units(table: Table, otherwise: Unit | None) -> Unit | None:
    texts = list({text.casefold(): text for text in set(table.cells["unit"]) if text}.values())
    if not any(map(unit_named, texts)):  # it may be a vehicle's number, and is then noted as ignored
        return otherwise
    texts.sort(key=table.column("unit").index)
    if len(texts) > 1:
        header = table.origin.headers["unit"]
        raise FileError(
            f"{table.origin.place}: its rows are in both {texts[0]!r} and {texts[1]!r}; "
            f'choose with where = {{ "{header}" = "{texts[0]}" }}'
        )
    return unit_named(texts[0])


def _row_of_units(row: list[str], found: Mapping[str, int], columns: Mapping[str, Column]) -> dict[str, Unit]:
    """The units that `row` gives if it is a row of units, with no number in it."""
    given = {name: row[index].strip() for name, index in found.items() if columns[name].kinds}
    units = {
        name: columns[name].as_unit(unit_named(cell)) for name, cell in given.items() if cell.strip("-[]() ")
    }
    return {name: unit for name, unit in units.items() if unit} if all(units.values()) else {}


def _wanted(
    section: Section, layout: Layout, rows: Iterator[Row], notes: list[str]
) -> Iterator[tuple[Sequence[int], Sequence[list[str]]]]:
    """The numbers and cells of the rows of data that the key `where` asks for, many at a time."""
    headers, tests = list(map(plain, layout.header)), {}
    for header, value in section.mapping("where", None, "its value").items():
        if plain(header) not in headers:
            raise section.error("where", f"{layout.sheet.path.name} has no column {header!r}")
        tests[headers.index(plain(header))] = value
    kept = others = 0
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, cells = zip(*chunk, strict=True)
        if tests or not _all_usual(cells, layout.header):
            filled = [
                row for row in _filled(chunk, len(headers), layout.sheet.place) if row[1] != layout.header
            ]
            chunk = [row for row in filled if all(row[1][at].strip() == value for at, value in tests.items())]
            others += len(filled) - len(chunk)
            numbers, cells = tuple(row[0] for row in chunk), tuple(row[1] for row in chunk)
        if cells:
            kept += len(cells)
            yield numbers, cells
    if others and not kept:
        raise section.error("where", f"no row of {layout.sheet.path.name} has that value")
    if others:
        notes.append(f"{layout.sheet.path.name}: `where` chose {kept:,} of {kept + others:,} rows.")


def _all_usual(rows: Sequence[list[str]], header: list[str]) -> bool:
    """Whether no row needs a closer look. This runs no Python code for each row."""
    if set(map(len, rows)) != {len(header)} or header in rows:
        return False
    initials = "".join(map(itemgetter(slice(1)), map(itemgetter(0), rows)))
    return len(initials) == len(rows) and initials.isalnum()


def _is_total(row: list[str], cells: Mapping[str, list[str]]) -> bool:
    """A car or a bus may be called Total too, but then its row is whole, or the name has been used before."""
    label = next(cell.strip() for cell in row if plain(cell) in _TOTALS)
    if sum(column.count(label) for column in cells.values()) > 1:
        return False
    named = [name for name, column in cells.items() if column[-1] == label]
    return named not in (["id"], ["to_bus"]) or any(not column[-1] for column in cells.values())


def _filled(rows: Iterable[Row], width: int, place: str) -> Iterator[Row]:
    """The rows that are not empty, a rule, a fence or a comment, each at least `width` cells long."""
    for number, cells in rows:
        joined = "".join(cells).strip()
        if not joined.removeprefix("```csv").strip("-=` ") or (
            joined[0] == "#" and (len(cells) < width or joined == cells[0].strip())
        ):
            continue
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width and "".join(cells[width:]).strip():
            cause = "a decimal comma or a name with a comma needs quotes"
            raise FileError(f"{place}, row {number}: it has more cells than the header's {width}; {cause}")
        yield number, cells
