"""The `[feeder]` section: a table of lines, or another tool's model."""

import numpy as np

from spmds_py.grid.ratings import rated
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_NODES, column

from .section import Section
from .tables.columns import KVA, KVAR, KW, OHM, Column
from .tables.layout import TABLE_KEYS, read_table
from .tables.table import Table
from .text import FileError

_COLUMNS = (
    Column("from_bus", "from fromnode bus1 node1 fbus busfrom parent sendingbus upstream", required=True),
    Column("to_bus", "to tonode bus2 node2 tbus busto child receivingbus downstream", required=True),
    Column("r_ohm", "r resistance", OHM, required=True),
    Column("x_ohm", "x reactance", OHM),
    Column("load_kw", "load p pload pd activepower demand kw mw", KW),
    Column("load_kvar", "q qload qd reactivepower reactiveload kvar mvar load", KVAR),
    Column("limit_kw", "limit rating capacity maxpower max", KW),
    Column("limit_kva", "kva mva", KVA, with_unit="limit rating capacity maxpower max smax"),
    Column("in_service", "enabled closed brstatus"),
)
_VOLTAGE_KEYS = ("kv", "source_pu", "v_min_pu")
_IMPORT_KEYS = (*_VOLTAGE_KEYS, "generation", "ratings")


def read_feeder(section: Section) -> Feeder:
    section.allow(["file", "source", *_IMPORT_KEYS, *TABLE_KEYS])
    path = section.path("file")
    if path.suffix.lower() == ".dss":
        from .importers.opendss import from_opendss

        section.allow(["file", *_IMPORT_KEYS], "for an OpenDSS circuit")
        return from_opendss(path, **section.pick(*_IMPORT_KEYS))
    if path.suffix.lower() == ".json":
        from .importers.pandapower import from_pandapower

        section.allow(["file", *_IMPORT_KEYS], "for a pandapower net")
        return from_pandapower(path, **section.pick(*_IMPORT_KEYS))

    section.allow(["file", "source", *_VOLTAGE_KEYS, *TABLE_KEYS], "for a table of lines")
    if "kv" not in section:
        raise section.error("kv", "give the feeder's line-to-line voltage, such as kv = 0.4")
    table = read_table(section, _COLUMNS, MAX_NODES)
    if "in_service" in table:
        table = _in_service(table, path.name)
    if "limit_kva" in table:
        table.notes.append(f"{path.name}: each kVA rating limits the kW, less room for the line's own kvar.")
    for name in ("x_ohm", "load_kw", "load_kvar"):
        if name not in table:
            table.notes.append(f"{path.name} has no {name} column, so it is 0 throughout.")
        elif name != "x_ohm" and (empty := table.cells[name].count("")):
            table.notes.append(f"{path.name}: {name} is empty in {empty:,} of the rows, and was read as 0.")
    with table.origin.blamed():
        feeder = Feeder.from_lines(
            table.texts("from_bus"),
            table.texts("to_bus"),
            table.numbers("r_ohm"),
            table.numbers("x_ohm", None if "x_ohm" in table else 0),
            table.numbers("load_kw", 0),
            table.numbers("load_kvar", 0),
            limit_kw=table.numbers("limit_kw", np.inf),
            notes=table.notes,
            **section.pick("source", *_VOLTAGE_KEYS),
        )
        if "limit_kva" not in table:
            return feeder
        kva = column("feeder", "limit_kva", table.numbers("limit_kva", np.inf), len(table), 0.01, np.inf)
        return rated(feeder, kva)


def _in_service(table: Table, file_name: str) -> Table:
    live = table.flags("in_service")
    if all(live):
        return table
    if not any(live):
        raise FileError(f"{table.origin.place}: no line is in service")
    dead = np.flatnonzero(np.logical_not(live))
    table.notes.append(
        f"{file_name}: left out the lines that are not in service ({len(dead):,}, first row "
        f"{table.origin.rows[dead[0]]}), and the {table.numbers('load_kw', 0)[dead].sum():,.6g} kW of load "
        "in their rows."
    )
    return table.only(live)
