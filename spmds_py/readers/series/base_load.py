"""The `[load]` section: a shape or each bus's kW, at any resolution, averaged into the horizon's slots."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import MAX_NODE_CELLS, Floats, at_most, naming
from spmds_py.model.circuit import Profiles
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.section import Section
from spmds_py.readers.tables.table import Table
from spmds_py.readers.text import FileError

from .generation import own_profiles, read_generation
from .load_table import read_load_table
from .one_value import listed
from .readings import SERIES_KEYS, Readings

CASES = Path(__file__).parents[2] / "cases"

_Powers = tuple[Floats, Floats | None]
"""kW in each slot, and kvar if it is given."""
_LARGEST_FACTOR = 20


def read_base_load(
    section: Section, generation: Section, feeder: Feeder, horizon: Horizon
) -> tuple[Floats, Floats, Profiles, list[str]]:
    """Each node's kW and kvar in each slot, the profiles that they follow, and what was assumed."""
    section.allow(["file", "shape", "scale", "bus", *SERIES_KEYS])
    at_most("nodes x slots", feeder.n * horizon.slots, MAX_NODE_CELLS)
    scale, own = section.number("scale", 1), own_profiles(section, feeder, horizon)
    shape = own.shape if own else _given_shape(section, feeder, horizon)
    given: dict[int, _Powers] = {}
    total_kvar, notes = None, []
    if "file" in section:
        table, nodes = read_load_table(section, feeder)
        readings = Readings(table, horizon, "load")
        if "bus" in section and (nodes or "bus" in table or "load_pu" in table):
            raise section.error("bus", f"it is for a table of one bus's kW, which {table.file_name} is not")
        if nodes:
            given = {
                node: (kw, None) for node, kw in zip(nodes.values(), readings.means(*nodes), strict=True)
            }
        elif "bus" in table:
            node = np.array(table.parsed("bus", BusFinder(feeder).node))
            order = np.argsort(node, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(node[order])) + 1):
                given[int(node[rows[0]])] = _powers(table, readings, rows)
        elif "bus" in section:
            with naming("load bus"):
                one = BusFinder(feeder).node(str(section.values["bus"]))
            given = {one: _powers(table, readings)}
        elif "shape" in section:
            raise section.error("shape", "the file is a shape too; give only one")
        elif "load_pu" in table:
            shape = readings.means("load_pu")[0]
        else:
            shape, total_kvar = _shares(table, readings, feeder)
        notes = table.notes()
    else:
        section.allow(["shape", "scale"], "without a file")
    if ("file" not in section or "load_pu" in table) and (peak := shape.max() * scale) > _LARGEST_FACTOR:
        notes.append(
            f"The load's factor reaches {peak:,.4g}, which looks like per cent or kW; 1 is the full load."
        )

    output, more = read_generation(generation, feeder, horizon, own)
    profiles = Profiles(
        shape * scale, output, None if own is None or own.loads is None else own.loads * scale
    )
    kw, kvar = feeder.base_load(profiles)
    if total_kvar is not None:
        kvar = np.outer(feeder.load_kw / feeder.load_kw.sum(), total_kvar * scale)
    for at, (own_kw, own_kvar) in given.items():
        kvar_a_kw = feeder.load_kvar[at] / feeder.load_kw[at] if feeder.load_kw[at] else 0
        kw[at], kvar[at] = scale * own_kw, scale * (own_kw * kvar_a_kw if own_kvar is None else own_kvar)
    if given and (rest := np.setdiff1d(np.flatnonzero(feeder.load_kw), list(given))).size:
        notes.append(
            f"The load table lacks {rest.size:,} of the feeder's load buses, such as "
            f"{feeder.buses[rest[0]]!r}. They keep their {feeder.load_kw[rest].sum():,.6g} kW."
        )
    return kw, kvar, profiles, notes + more


def _given_shape(section: Section, feeder: Feeder, horizon: Horizon) -> Floats:
    if not isinstance(section.values.get("shape"), str):
        return listed(section, "shape", horizon, "factors")
    section.text("shape", ["household", "model"])
    built_in = replace(section, values={"file": "household_load.csv"}, folder=CASES)
    return Readings(read_load_table(built_in, feeder)[0], horizon, "load").means("load_pu")[0]


def _powers(table: Table, readings: Readings, rows: np.ndarray | None = None) -> _Powers:
    header = table.origin.headers["load_kw"]
    kw = readings.means("load_kw", rows=rows)[0]
    if "export_kw" in table and re.search("(?i)import|bezug", header):
        table.note(f"{table.file_name}: the load is {header!r} less {table.origin.headers['export_kw']!r}.")
        kw = kw - readings.means("export_kw", rows=rows)[0]
    return kw, readings.means("load_kvar", rows=rows)[0] if "load_kvar" in table else None


def _shares(table: Table, readings: Readings, feeder: Feeder) -> _Powers:
    """The whole feeder's kW as a shape, and its kvar."""
    if (total := feeder.gross_kva.real.sum()) <= 0:
        raise FileError(
            f"{table.origin.place}: it has no bus column, and the feeder has no loads to share it among; "
            "name the `bus` in [load]"
        )
    table.note("The load table's kW is the whole feeder's, shared in proportion to each bus's load.")
    kw, kvar = _powers(table, readings)
    return kw / total, kvar
