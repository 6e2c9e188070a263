"""Finding the table in a file: the sheet, the separator and the header."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

from spmds_py.model.checks import did_you_mean
from spmds_py.readers.section import Section
from spmds_py.readers.text import FileError

from .columns import Column, find
from .pairing import paired
from .sheets import TOP_ROWS, Row, Sheet, sheets
from .units import plain

TABLE_KEYS = ("columns", "units", "where", "sheet", "encoding", "decimal", "date_order", "timezone")
"""The keys that say how to read a table, in any section that names one."""

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    """A file whose header has been found, and whose rows are still to be read."""

    sheet: Sheet
    header: list[str]
    found: Mapping[str, int]
    rows: Iterator[Row]
    """Those below the header."""
    title: Sequence[str] = ()
    """The cells above it."""

    @cached_property
    def unused(self) -> dict[int, str]:
        taken = set(self.found.values())
        return {i: cell for i, cell in enumerate(self.header) if cell and i not in taken}


def find_layout(
    section: Section, path: Path, columns: Sequence[Column], most_rows: int, *, needs_dates: bool = False
) -> Layout:
    """The row, of any sheet and with any separator, that names most of `columns`."""
    chosen = section.mapping("columns", [column.name for column in columns], "its header")
    required = [column for column in columns if column.required or column.name in chosen]
    main = {column.name for column in columns if not column.aid}

    def names(column: Column) -> list[str]:
        return [column.name] if column.name in chosen else [column.name, *column.instead.split()]

    def missing(layout: Layout) -> list[Column]:
        return [one for one in required if not layout.found.keys() & names(one)]

    def merit(layout: Layout) -> tuple[int, int, int]:
        lacks = len(missing(layout))
        named = len(layout.found) - lacks if lacks else len(main & layout.found.keys())
        return not lacks, named, sum(map(bool, layout.header))

    def convinces(layout: Layout) -> bool:
        return not missing(layout) and merit(layout)[1] > 1

    candidates: list[Layout] = []
    for sheet in sheets(path, most_rows, section.text("encoding"), section.text("sheet")):
        seen, layouts = [], []
        for row in islice(sheet.rows, TOP_ROWS):
            seen.append(row)
            if any(header := [cell.strip() for cell in row[1]]):
                below = chain(islice(seen, len(seen), None), sheet.rows)  # lazy, so it sees later rows too
                title = [cell[:200] for _, cells in seen[:-1] for cell in cells[:3] if cell]
                layouts.append(Layout(sheet, header, find(columns, header, chosen), below, title))
                if convinces(layouts[-1]):
                    break
        candidates += [max(layouts, key=merit)] if layouts else []
        if sheet.separator and candidates and convinces(candidates[-1]):
            break
    if not candidates:
        raise FileError(f"{path}: the file is empty")
    layout, *others = sorted(candidates, key=merit, reverse=True)
    place = layout.sheet.place
    for column in missing(layout)[:1]:
        raise no_column(layout, column, chosen.get(column.name))
    if others and not layout.sheet.separator and merit(others[0])[:2] == merit(layout)[:2]:
        raise FileError(f"{place} and {others[0].sheet.place} both fit; choose one with the key `sheet`")
    for name, index in layout.found.items():
        if name in main and list(map(plain, layout.header)).count(plain(layout.header[index])) > 1:
            raise FileError(f"{place}: there are two columns {layout.header[index]!r}")
    sample = list(islice(layout.rows, _SAMPLE_ROWS))
    found = paired(columns, layout.header, layout.found, chosen, [cells for _, cells in sample], needs_dates)
    return replace(layout, found=found, rows=chain(sample, layout.rows))


def no_column(layout: Layout, column: Column, chosen: str | None = None) -> FileError:
    for header in layout.unused.values() if column.kinds and not chosen else ():
        if (unit := column.unit_in(header)) and replace(column, kinds=unit.kind).rank(header) is not None:
            return wrong_unit(layout.sheet.place, header, column, unit.text)
    names = ", ".join(repr(cell[:40]) for cell in layout.header[:20] if cell)
    fix = "" if chosen else f'; rename one, or set columns = {{ {column.name} = "its header" }}'
    cause = f"there is no column {chosen or column.name!r} among {names}{fix}{column.if_missing}"
    return FileError(f"{layout.sheet.place}: {cause}")


def wrong_unit(place: str, header: str, column: Column, unit: str) -> FileError:
    ours = column.kinds.split()[0].replace("price", "EUR/kWh")
    return FileError(
        f"{place}: the column {header!r} is in {unit}, which cannot be converted to {ours}. "
        f'If that is not its unit, set units = {{ {column.name} = "{ours}" }}'
    )


def refuse_misspellings(layout: Layout, columns: Sequence[Column]) -> None:
    absent = [column.name for column in columns if column.name not in layout.found and not column.aid]
    for header in layout.unused.values():
        if hint := did_you_mean(header.replace(" ", "_"), absent, 0.85):
            raise FileError(f"{layout.sheet.place}: the column {header!r} is unknown{hint}")
