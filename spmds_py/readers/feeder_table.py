"""A feeder from a table with one row a line."""

import numpy as np

from spmds_py.grid.ratings import rated
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_NODES, Floats, column, number, settle

from .doubts import about_lines
from .section import Section
from .tables.columns import Column
from .tables.layout import find_layout, refuse_misspellings
from .tables.rows import read_rows
from .tables.table import Table
from .text import FileError

_LIMIT = "limit rating capacity maxpower max"
_SHORTEST_KM, _LONGEST_KM = 0.003, 50
"""Between these lies the longest line of any real feeder."""
_COLUMNS = (
    Column("from_bus", "from fromnode bus1 node1 fbus busfrom parent sendingbus upstream", required=True),
    Column("to_bus", "to tonode bus2 node2 tbus busto child receivingbus downstream", required=True),
    Column("r_ohm", "r resistance r1* rac*", "ohm ohm/km", required=True),
    Column("x_ohm", "x reactance x1*", "ohm ohm/km"),
    Column("r0_ohm", "r0 rzero zerosequenceresistance", "ohm ohm/km"),
    Column("x0_ohm", "x0 xzero zerosequencereactance", "ohm ohm/km"),
    Column("rn_ohm", "rn rneutral neutralr neutralresistance", "ohm ohm/km"),
    Column("xn_ohm", "xn xneutral neutralx neutralreactance", "ohm ohm/km"),
    Column("length", "length len linelength cablelength distance länge l*", "km", aid=True),
    Column("load_kw", "load p pload pd activepower demand * peakload* peakdemand*", "kW kVA"),
    Column("load_kvar", "q qload qd reactivepower reactiveload * load", "kvar"),
    Column("generation_kw", "generation gen* solar* pv*", "kW"),
    Column("power_factor", "pf powerfactor cosphi cosφ", "pu", aid=True),
    Column("limit_kw", _LIMIT, "kW kVA A"),
    Column(
        "limit_kva",
        "* limit* rating* capacity* maxpower* max* smax* ampacity* maxcurrent* imax* maxi* ratedcurrent* "
        "currentrating* currentlimit* fuse* breaker*",
        "kVA A",
    ),
    Column("in_service", "enabled closed brstatus"),
)


def read_feeder_table(section: Section, voltage_keys: tuple[str, ...]) -> Feeder:
    kv = _kv(section)
    layout = find_layout(section, section.path("file"), _COLUMNS, MAX_NODES)
    refuse_misspellings(layout, _COLUMNS)
    table = read_rows(section, layout, _COLUMNS)
    if "in_service" in table:
        table = _in_service(table)
    table.note_idle(("timezone", "date_order"), "has no times")
    limit_kw, kva, amps = _limits(table, kv)
    load_kw, load_kvar = _loads(table)
    r_ohm, x_ohm = _ohms(table, "r_ohm"), _ohms(table, "x_ohm")
    for name in ("x_ohm", "load_kw", "load_kvar"):
        if name not in table and not (name == "load_kvar" and load_kvar.any()):
            table.note(f"{table.file_name} has no {name} column, so it is 0 throughout.")
        elif name != "x_ohm" and name in table and (empty := table.cells[name].count("")):
            table.note(f"{table.file_name}: {name} is empty in {empty:,} of the rows, and was read as 0.")
    with table.origin.blamed():
        feeder = Feeder.from_lines(
            table.texts("from_bus"),
            table.texts("to_bus"),
            r_ohm,
            x_ohm,
            load_kw,
            load_kvar,
            limit_kw=limit_kw,
            r0_ohm=_zero_sequence(table, "r", r_ohm),
            x0_ohm=_zero_sequence(table, "x", x_ohm),
            generation_kw=_generation(table),
            notes=table.notes(),
            **section.pick("source", *voltage_keys),
        )
    feeder = rated(feeder, kva, amps)
    settle(feeder, notes=(*feeder.notes, *about_lines(feeder)))
    return feeder


def _kv(section: Section) -> float:
    if "kv" not in section:
        raise section.error("kv", "give the feeder's line-to-line voltage, such as kv = 0.4")
    if (kv := number("feeder kv", section.values["kv"], positive=True)) > 2000:
        raise section.error("kv", f"{kv:g} looks like volts; {kv:g} V is kv = {kv / 1000:g}")
    return kv


def _zero_sequence(table: Table, part: str, own_ohm: Floats) -> Floats | None:
    """As given, or a phase's own and three times the neutral's. A row with neither has an ideal neutral."""
    names = f"{part}0_ohm", f"{part}n_ohm"
    if not any(name in table for name in names):
        return None
    zero, neutral = (_ohms(table, name, np.inf) if name in table else np.inf + own_ohm for name in names)
    return np.where(np.isfinite(zero), zero, own_ohm + 3 * np.where(np.isfinite(neutral), neutral, 0))


def _ohms(table: Table, name: str, empty: float | None = None) -> Floats:
    ohm = table.numbers(name, empty if name in table else 0)
    if name not in table:
        return ohm
    header, unit = table.origin.headers[name], table.units[name]
    if unit.kind == "ohm":
        if "length" in table and not unit.text:
            table.note(
                f"{table.file_name}: {header!r} was read as each line's whole ohms. If it is for a km, set "
                'units = { r_ohm = "ohm/km", x_ohm = "ohm/km" }.',
                "length",
            )
        return ohm
    if "length" not in table or not table.units["length"].text:
        fix = (
            'set units = { length = "km" } or "m"'
            if "length" in table
            else "add a column such as `Length (km)`"
        )
        raise FileError(
            f"{table.origin.place}: the column {header!r} is in {unit.text}, so it needs each line's length "
            f"with a unit; {fix}"
        )
    table.note(f"{table.file_name}: multiplied {header!r} by {table.origin.headers['length']!r}.")
    with table.origin.blamed():
        km = column("feeder", "length", table.numbers("length"), len(table), 0)
    if (longest := km.max()) > _LONGEST_KM or 0 < longest < _SHORTEST_KM:
        table.note(
            f"{table.file_name}: the longest line is {longest:,.6g} km, so "
            f"{table.origin.headers['length']!r} looks like {'metres' if longest > 1 else 'km'}."
        )
    return ohm * km


def _loads(table: Table) -> tuple[Floats, Floats]:
    load, kvar = table.numbers("load_kw", 0), table.numbers("load_kvar", 0)
    if "load_kw" not in table or table.units["load_kw"].kind == "kW":
        return load, kvar
    header = table.origin.headers["load_kw"]
    if "power_factor" not in table:
        raise FileError(
            f"{table.origin.place}: the column {header!r} is in kVA, so it needs a column power_factor"
        )
    with table.origin.blamed():
        factor = column("feeder", "power_factor", table.numbers("power_factor", 1), len(table), 0, 1)
    table.note(f"{table.file_name}: split {header!r} into kW and kvar by the power factor.")
    return load * factor, kvar if "load_kvar" in table else load * np.sqrt(1 - factor**2)


def _generation(table: Table) -> Floats:
    if (kw := table.numbers("generation_kw", 0)).min() < 0:
        header = table.origin.headers["generation_kw"]
        table.note(f"{table.file_name}: took the negative numbers under {header!r} as generation too.")
    return np.abs(kw)


def _limits(table: Table, kv: float) -> tuple[Floats, Floats, Floats]:
    """Each line's limit in kW, in kVA, and in amperes a phase."""
    limit_kw, kva, amps = np.full((3, len(table)), np.inf)
    for name in ("limit_kw", "limit_kva"):
        if name not in table:
            continue
        values, kind = table.numbers(name, np.inf), table.units[name].kind
        if kind == "kW":
            limit_kw = values
            continue
        if kind == "A":
            header = table.origin.headers[name]
            table.note(f"{table.file_name}: read {header!r} as amperes on each of three phases at {kv:g} kV.")
        table.note(f"{table.file_name}: each kVA rating limits the kW, less room for the line's own kvar.")
        with table.origin.blamed():
            values = column("feeder", name, values, len(table), 0.01, np.inf)
        rating = amps if kind == "A" else kva
        np.minimum(rating, values, out=rating)
    return limit_kw, kva, amps


def _in_service(table: Table) -> Table:
    live = table.flags("in_service")
    if all(live):
        return table
    if not any(live):
        raise FileError(f"{table.origin.place}: no line is in service")
    dead = np.flatnonzero(np.logical_not(live))
    table.note(
        f"{table.file_name}: left out the lines that are not in service ({len(dead):,}, first row "
        f"{table.origin.rows[dead[0]]}), and the {_loads(table)[0][dead].sum():,.6g} kW of load "
        "in their rows."
    )
    return table.only(live)
