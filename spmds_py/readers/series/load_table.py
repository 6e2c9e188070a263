"""Which form a load table has: a shape, one load, a row for each bus and time, or a column for each bus."""

from dataclasses import replace

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Feeder
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column, find
from spmds_py.readers.tables.layout import Layout, no_column
from spmds_py.readers.tables.rows import read_rows
from spmds_py.readers.tables.table import Table
from spmds_py.readers.tables.units import Unit, plain, split_unit
from spmds_py.readers.text import FileError

from .by_day import series_layout
from .readings import SERIES_COLUMNS

_POWER = "kW kWh meter"
_UNCLEAR = "consumption usage energy import verbrauch state"
"""Without a unit, these could be a power or an energy."""
_LOAD = Column(
    "load_kw",
    f"* p power activepower totalpower* totalactivepower* demand "
    f"load* baseload* totalload* siteload* gridimport* bezug* {_UNCLEAR} value*",
    _POWER,
    by_unit=True,
)
_COLUMNS = (
    *SERIES_COLUMNS,
    Column("bus", "node busname busid"),
    Column("load_pu", "shape factor loadfactor loadshape multiplier mult profile *", "pu"),
    Column("export_kw", "export gridexport exported feedin einspeisung", _POWER, aid=True),
    _LOAD,
    Column("load_kvar", "* q reactivepower load* baseload* totalload*", "kvar kvarh", by_unit=True),
)
_BESIDE_BUSES = {"remark", "remarks", "note", "notes", "comment", "comments", "total", "sum"}
_VAGUE = Column("load_pu", "load value", "pu")
"""Names that mean a shape only when the table has nothing else."""
_MOST_KW_OF_A_SENSOR = 100


def read_load_table(section: Section, feeder: Feeder) -> tuple[Table, dict[str, int]]:
    """The table, and the node of each column that is headed by a bus."""
    layout = series_layout(section, _COLUMNS, _LOAD)
    buses, place, found = BusFinder(feeder), layout.sheet.place, layout.found

    def node_of(header: str) -> int | None:
        return buses.get(split_unit(header)[0]) if (node := buses.get(header)) is None else node

    timing = {
        column.name: found[column.name]
        for column in SERIES_COLUMNS
        if column.name in found
        and (column.name.startswith("time") or node_of(layout.header[found[column.name]]) is None)
    }
    others = {
        index: header
        for index, header in replace(layout, found=timing).unused.items()
        if node_of(header) is not None or plain(split_unit(header)[0]) not in _BESIDE_BUSES
    }
    are_buses = [node_of(header) is not None for header in others.values()]
    by_name = "load_pu" in found or (
        "load_kw" in found and _LOAD.rank(layout.header[found["load_kw"]]) is not None
    )
    wide = "columns" not in section and any(are_buses) and (all(are_buses) or not by_name)
    if not wide and found.keys() & {"load_pu", "load_kw"}:
        if "bus" in found and "load_kw" not in found:
            raise FileError(f"{place}: a table with a bus column needs a load_kw column")
        return _with_unit(read_rows(section, layout, _COLUMNS)), {}
    if not others:
        raise FileError(f"{place}: beside the time, it needs load_pu, load_kw or a column for each bus")
    if not wide and (vague := find([_VAGUE], layout.header, {})):
        if "unit" in found or "bus" in section or "load_kw" in section.mapping("units", None, "W"):
            named = replace(layout, found={**found, "load_kw": vague["load_pu"]})
            return _with_unit(read_rows(section, named, _COLUMNS)), {}
        if len(others) == 1:
            table = read_rows(section, replace(layout, found=timing | vague), _COLUMNS)
            table.note(
                f"{table.file_name}: read {next(iter(others.values()))!r} as a factor on each bus's load."
            )
            return table, {}
    if not any(are_buses):
        raise no_column(layout, replace(_LOAD, if_missing=". None of them is a bus of the feeder either"))
    return _a_column_a_bus(section, replace(layout, found=timing), others, buses)


def _a_column_a_bus(
    section: Section, layout: Layout, headers: dict[int, str], buses: BusFinder
) -> tuple[Table, dict[str, int]]:
    place, found = layout.sheet.place, dict(layout.found)
    nodes: dict[str, int] = {}
    taken: set[int] = set()
    for index, header in headers.items():
        bus = header if buses.get(header) is not None else split_unit(header)[0]
        try:
            node = buses.node(bus)
        except InputError as error:
            raise FileError(
                f"{place}: the column {header!r} is not load_pu or load_kw, and is an {error}"
            ) from None
        if node in taken:
            raise FileError(f"{place}: there are two columns for bus {bus!r}")
        nodes[f"bus {bus}"], found[f"bus {bus}"] = node, index
        taken.add(node)
    columns = [*_COLUMNS, *(Column(name, kinds=_POWER) for name in nodes)]
    return read_rows(section, replace(layout, found=found), columns), nodes


def _with_unit(table: Table) -> Table:
    """`table`, with a note on the unit assumed for a column such as `Usage` or Home Assistant's `state`."""
    if "load_kw" not in table or "load_pu" in table or table.units["load_kw"].text:
        return table
    header, section = table.origin.headers["load_kw"], table.section
    if plain(header) == "state" and "columns" not in section and "scale" not in section:
        values = table.numbers("load_kw", unreadable="dropout")
        if len(steps := np.diff(values[~np.isnan(values)])) > 5 and (steps > 0).mean() > 0.9:
            table.units["load_kw"] = Unit("meter")
        elif (np.abs(values) > _MOST_KW_OF_A_SENSOR).any():
            table.units["load_kw"] = Unit("kW", 1e-3)
    if "columns" in section or plain(header) in _UNCLEAR.split():
        unit = table.units["load_kw"]
        taken = "kWh" if unit.kind == "meter" else "kW" if unit.factor == 1 else "W"
        table.note(
            f"{table.file_name}: {header!r} has no unit, and was read as {taken}. To say otherwise, set "
            'units = { load_kw = "W" }, or "kW", or "kWh" for the energy of each step.'
        )
    return table
