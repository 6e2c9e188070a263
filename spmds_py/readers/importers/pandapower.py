"""Feeders from pandapower nets.

Impedances, taps and switching come from the bus-branch model that pandapower builds for its own power flow,
so they are exactly the ones it solves.
"""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from math import inf, isfinite, sqrt
from pathlib import Path
from typing import Any

from spmds_py.errors import InputError, import_extra
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_NODES, at_most
from spmds_py.model.feeder import DEFAULT_V_MIN_PU
from spmds_py.readers.text import FileError, decode, in_file, read_bytes

from .circuit import Branch, Circuit, Source, to_feeder

_LOADS = ("load", "motor", "storage", "ward", "xward", "asymmetric_load")
_GENERATORS = ("sgen", "gen", "asymmetric_sgen")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
_NOT_MODELLED = ("dcline", "svc", "ssc", "tcsc", "vsc")


def from_pandapower(
    net: Any,
    *,
    v_min_pu: float = DEFAULT_V_MIN_PU,
    generation: float = 1.0,
    ratings: bool = True,
    source_pu: float | None = None,
    kv: float | None = None,
) -> Feeder:
    """The feeder of a pandapower net, or of the path of its JSON. The net is left as it is.

    `generation` scales every generator. Without `ratings` no line has a limit. `source_pu` replaces the
    external grid's voltage, and `kv` is the level that impedances are referred to.
    """
    pandapower = import_extra("pandapower", "pandapower")
    if isinstance(net, str | os.PathLike):
        with in_file(path := Path(net)):
            return to_feeder(_circuit(_read(pandapower, path)), kv, source_pu, v_min_pu, generation, ratings)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"expected a pandapower net or the path of its JSON, not a {type(net).__name__}")
    return to_feeder(_circuit(deepcopy(net)), kv, source_pu, v_min_pu, generation, ratings)


@contextmanager
def _quietly(failure: str) -> Iterator[None]:
    """pandapower warns and logs about its own internals, and raises errors of any type."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f"{failure} ({type(error).__name__}: {str(error)[:300]})") from None
    finally:
        logger.setLevel(level)


def _read(pandapower: Any, path: Path) -> Any:
    text, _ = decode(path, read_bytes(path))
    with _quietly("pandapower cannot read it"):
        net = pandapower.from_json_string(text, convert=True)
    if not isinstance(net, pandapower.pandapowerNet) or not hasattr(net.bus, "columns"):
        raise FileError(f"{path}: this is not a net saved by pandapower's to_json")
    return net


def _circuit(net: Any) -> Circuit:
    from pandapower import runpp

    at_most("buses", len(net.bus), MAX_NODES)
    with _quietly("pandapower's own power flow fails on this net"):
        runpp(net, numba=False, max_iteration=50)  # its numba path would take longer to compile than to run
    circuit = Circuit("pandapower")
    names = _bus_names(net, circuit)
    for index, kv, pu in zip(net.bus.index, net.bus.vn_kv, net.res_bus.vm_pu[net.bus.index], strict=True):
        circuit.kv[names[index]] = kv
        if isfinite(pu):
            circuit.solved_pu[names[index]] = [pu]

    slack_generators = net.gen[net.gen.slack.astype(bool)]
    for kind, table in (("ext_grid", net.ext_grid), ("gen", slack_generators)):
        for row in table[table.in_service].itertuples():
            if (bus := names[row.bus]) in circuit.solved_pu:
                circuit.sources.append(Source(f"{kind} {row.Index}", bus, row.vm_pu))
    _add_injections(net, names, circuit, slack_generators.index)
    _add_branches(net, names, circuit)

    kinds = [kind for kind in (*_BRANCHES[:-1], *_LOADS, *_GENERATORS, "shunt", "bus") if kind in net]
    off = Counter({kind: int((~net[kind].in_service.astype(bool)).sum()) for kind in kinds})
    circuit.note_counts("Out of service or open", off + Counter(switch=int((~net.switch.closed).sum())))
    unknown = Counter({kind: int(net[kind].in_service.sum()) for kind in _NOT_MODELLED if kind in net})
    circuit.note_counts("Not modelled", unknown)
    if len(net.trafo) or len(net.trafo3w) or len(net.shunt):
        circuit.notes.append("Taps and shunt steps stay where the net has them; its controllers do not run.")
    return circuit


def _bus_names(net: Any, circuit: Circuit) -> dict[int, str]:
    names = [str(name).strip() for name in net.bus.name]
    if net.bus.name.isna().any() or "" in names or len(set(names)) < len(names):
        circuit.notes.append("Buses go by their index, since their names are missing or not all different.")
        names = [str(index) for index in net.bus.index]
    return dict(zip(net.bus.index, names, strict=True))


def _add_injections(net: Any, names: dict[int, str], circuit: Circuit, slack_generators: Any) -> None:
    """Powers come from the results, where scaling, voltage control and voltage dependence are settled."""
    for kind in (*_LOADS, *_GENERATORS, "shunt"):
        table = net[kind].drop(slack_generators) if kind == "gen" else net[kind]
        if table.empty:
            continue
        solved = net[f"res_{kind}"].loc[table.index].fillna(0)
        for row, p_mw, q_mvar in zip(table.itertuples(), solved.p_mw, solved.q_mvar, strict=True):
            bus, kva = names[row.bus], 1000 * complex(p_mw, q_mvar)
            if bus not in circuit.solved_pu:  # unfed, so it has no result; its load is only counted as lost
                circuit.load[bus] += 1000 * row.p_mw * row.scaling * row.in_service if kind == "load" else 0
            elif kind == "shunt":
                circuit.shunt[bus] += kva / circuit.solved_pu[bus][0] ** 2
            else:
                (circuit.load if kind in _LOADS else circuit.generation)[bus] += kva


def _add_branches(net: Any, names: dict[int, str], circuit: Circuit) -> None:
    from pandapower.pypower import idx_brch as at

    matrix, base_mva, lookups = net._ppc["branch"].real, net._ppc["baseMVA"], net._pd2ppc_lookups
    for row in net.switch[(net.switch.et == "b") & net.switch.closed].itertuples():
        pair = names[row.bus], names[row.element]
        if lookups["bus"][row.bus] == lookups["bus"][row.element] and pair[0] in circuit.solved_pu:
            circuit.branches.append(Branch(f"switch {row.Index}", *pair, is_switch=True))

    for kind in _BRANCHES:
        first, last = lookups["branch"].get(kind, (0, 0))
        elements = _elements(net, kind) if last > first else []
        for values, (name, start, end, rating_kva) in zip(matrix[first:last], elements, strict=True):
            # pandapower leads an end that is switched off, or whose bus is out of service, to a spare bus.
            ends = [
                (f"{name} star" if bus is None else names[bus])
                if bus is None or (lookups["bus"][bus] == spot and names[bus] in circuit.solved_pu)
                else None
                for bus, spot in ((start, values[at.F_BUS]), (end, values[at.T_BUS]))
            ]
            if not values[at.BR_STATUS]:
                continue
            tap, kva = values[at.TAP] or 1, 500 * base_mva
            near = kva * complex(values[at.BR_G], -values[at.BR_B])
            far = near + kva * complex(values[at.BR_G_ASYM], -values[at.BR_B_ASYM])
            if ends[0] and ends[1]:
                impedance = complex(values[at.BR_R], values[at.BR_X]) / base_mva
                ratio = 1 / tap if kind.startswith("trafo") else None
                circuit.branches.append(
                    Branch(name, ends[0], ends[1], impedance, ratio, rating_kva, kind == "switch")
                )
            else:  # open at one end, it still draws its charging current from the other
                near = far = near + far
            for bus, power in zip(ends, (near / tap**2, far), strict=True):
                if bus:
                    circuit.shunt[bus] += power


def _elements(net: Any, kind: str) -> list[tuple[str, int | None, int | None, float]]:
    """Each branch's name, two buses and rating, in pandapower's order. `None` is a star point."""

    def name(row: Any) -> str:
        return f"{kind} {row.Index}" + (f" ({row.name})" if isinstance(row.name, str) and row.name else "")

    def kva(row: Any, mva: float) -> float:
        percent = getattr(row, "max_loading_percent", None) or inf
        factor = (
            getattr(row, "df", 1) * getattr(row, "parallel", 1) * (percent / 100 if isfinite(percent) else 1)
        )
        return float(1000 * mva * factor)

    rows = list(net[kind].itertuples())
    if kind == "line":
        kv = net.bus.vn_kv.to_dict()
        return [(name(r), r.from_bus, r.to_bus, kva(r, sqrt(3) * kv[r.from_bus] * r.max_i_ka)) for r in rows]
    if kind == "trafo":
        return [(name(r), r.hv_bus, r.lv_bus, kva(r, r.sn_mva)) for r in rows]
    if kind == "trafo3w":
        return [
            *((name(r), r.hv_bus, None, kva(r, r.sn_hv_mva)) for r in rows),
            *((name(r), None, r.mv_bus, kva(r, r.sn_mv_mva)) for r in rows),
            *((name(r), None, r.lv_bus, kva(r, r.sn_lv_mva)) for r in rows),
        ]
    if kind == "impedance":
        return [(name(r), r.from_bus, r.to_bus, inf) for r in rows]
    return [
        (name(r), r.bus, r.element, inf)
        for r, own in zip(rows, net._impedance_bb_switches, strict=True)
        if own
    ]
