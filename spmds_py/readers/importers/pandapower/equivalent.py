"""A pandapower net's balanced equivalent.

Impedances, taps and switching come from the bus-branch model that pandapower builds for its own power flow,
so they are exactly the ones it solves.
"""

from collections import Counter
from math import inf, isfinite, sqrt
from typing import Any

from spmds_py.readers.importers.branches import Branch
from spmds_py.readers.importers.equivalent import Parts, Source

from .flow import GENERATORS, LOADS, nominal_kva

BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
_NOT_MODELLED = ("dcline", "svc", "ssc", "tcsc", "vsc")


def parts_of(net: Any) -> tuple[Parts, dict[int, str]]:
    """Of a net that `runpp` has solved. Also each bus's name."""
    parts = Parts("pandapower")
    names = _bus_names(net, parts)
    for index, kv, pu in zip(net.bus.index, net.bus.vn_kv, net.res_bus.vm_pu[net.bus.index], strict=True):
        parts.kv[names[index]] = kv
        if isfinite(pu):
            parts.solved_pu[names[index]] = [pu]

    slack_generators = net.gen[net.gen.slack.astype(bool)]
    for kind, table in (("ext_grid", net.ext_grid), ("gen", slack_generators)):
        for row in table[table.in_service].itertuples():
            if (bus := names[row.bus]) in parts.solved_pu:
                parts.sources.append(Source(f"{kind} {row.Index}", bus, row.vm_pu))
    _add_injections(net, names, parts)
    _add_branches(net, names, parts)

    kinds = [kind for kind in (*BRANCHES[:-1], *LOADS, *GENERATORS, "shunt", "bus") if kind in net]
    off = Counter({kind: int((~net[kind].in_service.astype(bool)).sum()) for kind in kinds})
    parts.note_counts("Out of service or open", off + Counter(switch=int((~net.switch.closed).sum())))
    unknown = Counter({kind: int(net[kind].in_service.sum()) for kind in _NOT_MODELLED if kind in net})
    parts.note_counts("Not modelled", unknown, simplified=True)
    if len(net.trafo) or len(net.trafo3w) or len(net.shunt):
        parts.simplified.append(
            "Taps and shunt steps stay where the net has them; its controllers do not run."
        )
    return parts, names


def _bus_names(net: Any, parts: Parts) -> dict[int, str]:
    names = [str(name).strip() for name in net.bus.name]
    if net.bus.name.isna().any() or "" in names or len(set(names)) < len(names):
        parts.notes.append("Buses go by their index, since their names are missing or not all different.")
        names = [str(index) for index in net.bus.index]
    return dict(zip(net.bus.index, names, strict=True))


def _add_injections(net: Any, names: dict[int, str], parts: Parts) -> None:
    for kind in (*LOADS, *GENERATORS, "shunt"):
        for index, kva in zip(net[kind].bus, nominal_kva(net, kind), strict=True):
            if kind != "shunt":
                (parts.load if kind in LOADS else parts.generation)[names[index]] += kva
            elif names[index] in parts.solved_pu:
                parts.shunt[names[index]] += kva / parts.solved_pu[names[index]][0] ** 2


def _add_branches(net: Any, names: dict[int, str], parts: Parts) -> None:
    from pandapower.pypower import idx_brch as at

    matrix, base_mva, lookups = net._ppc["branch"].real, net._ppc["baseMVA"], net._pd2ppc_lookups
    for row in net.switch[(net.switch.et == "b") & net.switch.closed].itertuples():
        pair = names[row.bus], names[row.element]
        if lookups["bus"][row.bus] == lookups["bus"][row.element] and pair[0] in parts.solved_pu:
            parts.branches.append(Branch(f"switch {row.Index}", *pair, is_switch=True))

    for kind in BRANCHES:
        first, last = lookups["branch"].get(kind, (0, 0))
        elements = elements_of(net, kind) if last > first else []
        for values, (name, start, end, rating_kva) in zip(matrix[first:last], elements, strict=True):
            # pandapower leads an end that is switched off, or whose bus is out of service, to a spare bus.
            ends = [
                (f"{name} star" if bus is None else names[bus])
                if bus is None or (lookups["bus"][bus] == spot and names[bus] in parts.solved_pu)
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
                parts.branches.append(
                    Branch(name, ends[0], ends[1], impedance, ratio, rating_kva, kind == "switch")
                )
            else:  # open at one end, it still draws its charging current from the other
                near = far = near + far
            for bus, power in zip(ends, (near / tap**2, far), strict=True):
                if bus:
                    parts.shunt[bus] += power


def elements_of(net: Any, kind: str) -> list[tuple[str, int | None, int | None, float]]:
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
    kv = net.bus.vn_kv.to_dict()
    if kind == "line":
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
        (name(r), r.bus, r.element, kva(r, sqrt(3) * kv[r.bus] * r.in_ka) if r.in_ka > 0 else inf)
        for r, own in zip(rows, net._impedance_bb_switches, strict=True)
        if own
    ]
