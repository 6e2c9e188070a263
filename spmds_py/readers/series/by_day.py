"""Tables with a row for each day and a column for each time of day, as half-hourly meters give them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column
from spmds_py.readers.tables.layout import Layout, find_layout
from spmds_py.readers.tables.sheets import Row
from spmds_py.readers.tables.units import split_unit
from spmds_py.readers.text import FileError

from .readings import MAX_ROWS

_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:00)?( ?[ap]m)?( ?- ?\d\d?:\d\d)?")
_FEWEST_TIMES = 12


def series_layout(section: Section, columns: Sequence[Column], value: Column) -> Layout:
    """The layout of the section's file, with a row for each time even if the file has a row for each day."""
    layout = find_layout(section, section.path("file"), columns, MAX_ROWS)
    named = {index: split_unit(header) for index, header in enumerate(layout.header)}
    clocks = {index: name for index, (name, _) in named.items() if _CLOCK.fullmatch(name)}
    if len(clocks) < _FEWEST_TIMES:
        return layout
    first, *_, last = clocks
    clocks[last] = re.sub(r"^0?0:00(:00)?$", "24:00", clocks[last])
    unit = named[first][1]
    if not (unit or "units" in section or "unit" in layout.found or value.name == "price"):
        raise FileError(
            f"{layout.sheet.place}: it has a column for each time of day, but no unit; set units = "
            f'{{ {value.name} = "kWh" }} for the energy of each step, or "kW" for power'
        )
    kept, width = [index for index in named if index not in clocks], len(layout.header)

    def rows() -> Iterator[Row]:
        for number, cells in layout.rows:
            if any(cells := cells + [""] * (width - len(cells))) and "".join(cells[first:]).strip():
                if "".join(cells[width:]).strip():
                    raise FileError(f"{layout.sheet.place}, row {number}: it has more cells than the header")
                beside = [cells[index] for index in kept]
                yield from ((number, [*beside, clock, cells[index]]) for index, clock in clocks.items())

    found = {name: kept.index(index) for name, index in layout.found.items() if index in kept}
    found = {name: index for name, index in found.items() if name in ("bus", "unit", "series", "zone")} | {
        "time_date": found["time_date" if "time_date" in found else "time"],
        "time": len(kept),
        value.name: len(kept) + 1,
    }
    values = f"{clocks[first]} to {clocks[last]}" + (f" ({unit.text})" if unit else "")
    header = [*(layout.header[index] for index in kept), "time of day", values]
    return replace(layout, header=header, found=found, rows=rows())
