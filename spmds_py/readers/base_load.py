"""The `[load]` section: a shape or each bus's kW, at any resolution, averaged into the horizon's slots."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import LARGEST, MAX_NODE_CELLS, Floats, at_most, number

from .buses import BusFinder
from .section import Section
from .tables.columns import KVAR, KW, SHARE, Column, find, plain, time_columns
from .tables.layout import TABLE_KEYS, find_layout, read_rows
from .tables.table import Table
from .tables.timeline import Timeline
from .text import FileError

CASES = Path(__file__).parents[1] / "cases"
MAX_LOAD_ROWS = 20_000_000

_COLUMNS = (
    *time_columns(
        "time", "timestamp datetime timeofday start starttime from clock hour t", "date day", required=True
    ),
    Column("bus", "node busname busid"),
    Column("load_pu", "shape factor loadfactor loadshape multiplier mult profile pu", SHARE),
    Column("load_kw", "kw mw p power activepower demand", KW, with_unit="load baseload totalload"),
    Column("load_kvar", "kvar mvar q reactivepower", KVAR, with_unit="load baseload totalload"),
)
_REMARKS = {"remark", "remarks", "note", "notes", "comment", "comments"}
_VAGUE = Column("load_pu", "load value", SHARE)
"""Names that mean a shape only when the table has nothing else."""


def read_base_load(section: Section, feeder: Feeder, horizon: Horizon) -> tuple[Floats, Floats, list[str]]:
    """Each node's kW and kvar in each slot, and what was assumed."""
    section.allow(["file", "shape", "scale", *TABLE_KEYS])
    at_most("nodes x slots", feeder.n * horizon.slots, MAX_NODE_CELLS)
    scale, shape = section.number("scale", 1), _given_shape(section, horizon)
    given: dict[int, tuple[Floats, Floats | None]] = {}
    notes: list[str] = []
    if "file" in section:
        table, nodes = _read(section, section.path("file"), feeder)
        notes = table.notes
        if "bus" in table:
            given = _one_row_a_bus(table, feeder, horizon)
        elif nodes:
            means = Timeline(table, horizon).means(np.column_stack([table.numbers(name) for name in nodes]))
            given = {node: (kw, None) for node, kw in zip(nodes.values(), means.T, strict=True)}
        elif "shape" in section:
            raise section.error("shape", "the file is a shape too; give only one")
        else:
            shape = _table_shape(table, feeder, horizon)

    kw, kvar = np.outer(feeder.load_kw, shape * scale), np.outer(feeder.load_kvar, shape * scale)
    for node, (own_kw, own_kvar) in given.items():
        kvar_a_kw = feeder.load_kvar[node] / feeder.load_kw[node] if feeder.load_kw[node] else 0
        kw[node], kvar[node] = scale * own_kw, scale * (own_kw * kvar_a_kw if own_kvar is None else own_kvar)
    if given and (rest := np.setdiff1d(np.flatnonzero(feeder.load_kw), list(given))).size:
        notes.append(
            f"The load table lacks {rest.size:,} of the feeder's load buses, such as "
            f"{feeder.buses[rest[0]]!r}. They keep their {feeder.load_kw[rest].sum():,.6g} kW."
        )
    return kw, kvar, notes


def _given_shape(section: Section, horizon: Horizon) -> Floats:
    if isinstance(section.values.get("shape"), str):
        section.text("shape", ["household"])
        built_in = Section("load", {}, CASES)
        layout = find_layout(built_in, CASES / "household_load.csv", _COLUMNS, MAX_LOAD_ROWS)
        table = read_rows(built_in, layout, _COLUMNS, note_unused=False)
        return _slot_means(table, "load_pu", horizon)
    factors = [number("load shape", factor, -LARGEST) for factor in section.several("shape", 1)]
    if len(factors) not in (1, horizon.slots):
        raise section.error("shape", f"it has {len(factors)} factors, and the horizon {horizon.slots} slots")
    return np.broadcast_to(factors, horizon.slots)


def _read(section: Section, path: Path, feeder: Feeder) -> tuple[Table, dict[str, int]]:
    """The table, and the node of each column that is headed by a bus."""
    layout = find_layout(section, path, _COLUMNS, MAX_LOAD_ROWS)
    buses, place = BusFinder(feeder), layout.sheet.place
    timing = {name: index for name, index in layout.found.items() if name.startswith("time")}
    others = {
        i: header
        for i, header in replace(layout, found=timing).unused.items()
        if plain(header) not in _REMARKS
    }
    wide = "columns" not in section and all(buses.get(header) is not None for header in others.values())
    if others and not wide and layout.found.keys() & {"load_pu", "load_kw"}:
        if "bus" in layout.found and "load_kw" not in layout.found:
            raise FileError(f"{place}: a table with a bus column needs a load_kw column")
        return read_rows(section, layout, _COLUMNS, note_unused=True), {}
    if not others:
        raise FileError(f"{place}: beside the time, it needs load_pu, load_kw or a column for each bus")
    if len(others) == 1 and not wide and (vague := find([_VAGUE], layout.header, {})):
        table = read_rows(section, replace(layout, found=timing | vague), _COLUMNS, note_unused=False)
        table.notes.append(
            f"{path.name}: read {next(iter(others.values()))!r} as a factor on each bus's load."
        )
        return table, {}

    nodes: dict[str, int] = {}
    taken: set[int] = set()
    for header in others.values():
        try:
            node = buses.node(header)
        except InputError as error:
            raise FileError(
                f"{place}: the column {header!r} is not load_pu or load_kw, and is an {error}"
            ) from None
        if node in taken:
            raise FileError(f"{place}: there are two columns for bus {header!r}")
        nodes[f"bus {header}"] = node
        taken.add(node)
    columns = [*_COLUMNS, *(Column(name, units={"kw": 1.0}) for name in nodes)]
    layout = replace(layout, found=timing | dict(zip(nodes, others, strict=True)))
    return read_rows(section, layout, columns, note_unused=False), nodes


def _slot_means(table: Table, name: str, horizon: Horizon) -> Floats:
    return Timeline(table, horizon).means(table.numbers(name)[:, None])[:, 0]


def _table_shape(table: Table, feeder: Feeder, horizon: Horizon) -> Floats:
    if "load_pu" in table:
        return _slot_means(table, "load_pu", horizon)
    if (total := feeder.load_kw.sum()) <= 0:
        raise FileError(
            f"{table.origin.place}: it has no bus column, and the feeder has no loads to share it among"
        )
    table.notes.append("The load table's kW is the whole feeder's, shared in proportion to each bus's load.")
    return _slot_means(table, "load_kw", horizon) / total


def _one_row_a_bus(table: Table, feeder: Feeder, horizon: Horizon) -> dict[int, tuple[Floats, Floats | None]]:
    node = np.array(table.parsed("bus", BusFinder(feeder).node))
    powers = np.column_stack([table.numbers(name) for name in ("load_kw", "load_kvar") if name in table])
    order = np.argsort(node, kind="stable")
    timeline = Timeline(table, horizon)
    given = {}
    for rows in np.split(order, np.flatnonzero(np.diff(node[order])) + 1):
        kw, *kvar = timeline.means(powers[rows], rows).T
        given[int(node[rows[0]])] = kw, kvar[0] if kvar else None
    return given
