"""The `[load]` section: a shape or each bus's kW, at any resolution, averaged into the horizon's slots."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import Floats, naming
from spmds_py.model.circuit import Profiles
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.section import Section
from spmds_py.readers.tables.table import Table
from spmds_py.readers.text import FileError

from .generation import Generation
from .load_table import read_load_table
from .one_value import listed
from .readings import SERIES_KEYS, Readings
from .timeline import Rows

CASES = Path(__file__).parents[2] / "cases"

_Powers = tuple[Floats, Floats | None]
"""kW in each slot, and kvar if it is given."""
_LARGEST_FACTOR = 20


def read_base_load(
    section: Section, feeder: Feeder, horizon: Horizon, own: Profiles | None, generation: Generation
) -> tuple[Floats, Floats, Profiles, list[str]]:
    """Each node's kW and kvar in each slot, the profiles that they follow, and what was assumed."""
    section.allow(["file", "shape", "scale", "bus", *SERIES_KEYS])
    scale = section.number("scale", 1)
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
            groups = np.split(order, np.flatnonzero(np.diff(node[order])) + 1)
            given = dict(
                zip((int(node[rows[0]]) for rows in groups), _powers(table, readings, groups), strict=True)
            )
        elif "bus" in section:
            with naming("load bus"):
                one = BusFinder(feeder).node(str(section.values["bus"]))
            given = {one: _powers(table, readings)[0]}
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

    own_loads = None if own is None or own.loads is None else own.loads * scale
    profiles = Profiles(shape * scale, generation.factors, own_loads)
    kw, kvar = feeder.base_load(profiles)
    if total_kvar is not None:
        kvar = np.outer(feeder.gross_kva.real / feeder.gross_kva.real.sum(), total_kvar * scale)
    if given:
        notes += _put_in(kw, kvar, given, scale, feeder, generation)
    return kw, kvar, profiles, notes


def _put_in(
    kw: Floats, kvar: Floats, given: dict[int, _Powers], scale: float, feeder: Feeder, generation: Generation
) -> Iterator[str]:
    """Write the buses that a table gives into `kw` and `kvar`, and yield the notes."""
    nominal = feeder.gross_kva
    for at, (own_kw, own_kvar) in given.items():
        kvar_a_kw = nominal[at].imag / nominal[at].real if nominal[at].real else 0
        kw[at], kvar[at] = scale * own_kw, scale * (own_kw * kvar_a_kw if own_kvar is None else own_kvar)
    if (own := feeder.generators) and (both := np.intersect1d(own.node, list(given))).size:
        meant = f"The load table has bus {feeder.buses[both[0]]!r}, which has a generator too."
        if generation.stated:
            made = own.by_node(own.kva[:, None] * generation.factors, len(kw))[both]
            kw[both], kvar[both] = kw[both] - made.real, kvar[both] - made.imag
            yield f"{meant} At such buses, the generation was taken off the table's load."
        else:
            yield f"{meant} At such buses, the table was taken as the net load; with [generation] it is not."
    if (rest := np.setdiff1d(np.flatnonzero(nominal.real), list(given))).size:
        yield (
            f"The load table lacks {rest.size:,} of the feeder's load buses, such as "
            f"{feeder.buses[rest[0]]!r}. They keep their {nominal.real[rest].sum():,.6g} kW."
        )


def _given_shape(section: Section, feeder: Feeder, horizon: Horizon) -> Floats:
    if not isinstance(section.values.get("shape"), str):
        return listed(section, "shape", horizon, "factors")
    section.text("shape", ["household", "model"])
    built_in = replace(section, values={"file": "household_load.csv"}, folder=CASES)
    return Readings(read_load_table(built_in, feeder)[0], horizon, "load").means("load_pu")[0]


def _powers(table: Table, readings: Readings, groups: Sequence[Rows] = ()) -> list[_Powers]:
    """Those of each group of rows, or of the whole table."""
    header = table.origin.headers["load_kw"]
    kw = readings.means_of_each("load_kw", groups)
    if "export_kw" in table and re.search("(?i)import|bezug", header):
        table.note(f"{table.file_name}: the load is {header!r} less {table.origin.headers['export_kw']!r}.")
        kw = kw - readings.means_of_each("export_kw", groups)
    kvar = readings.means_of_each("load_kvar", groups) if "load_kvar" in table else [None] * len(kw)
    return list(zip(kw, kvar, strict=True))


def _shares(table: Table, readings: Readings, feeder: Feeder) -> _Powers:
    """The whole feeder's kW as a shape, and its kvar."""
    if (total := feeder.gross_kva.real.sum()) <= 0:
        raise FileError(
            f"{table.origin.place}: it has no bus column, and the feeder has no loads to share it among; "
            "name the `bus` in [load]"
        )
    table.note("The load table's kW is the whole feeder's, shared in proportion to each bus's load.")
    kw, kvar = _powers(table, readings)[0]
    return kw / total, kvar
