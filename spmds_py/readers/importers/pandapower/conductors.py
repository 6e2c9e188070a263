"""A solved pandapower net as a `Circuit`, by `runpp_3ph` if the net has what that needs."""

from collections.abc import Iterator
from copy import deepcopy
from math import isfinite, sqrt
from typing import Any

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Feeder
from spmds_py.model.circuit import EARTH, Gauges, Powers
from spmds_py.model.phases import Wiring
from spmds_py.readers.importers.equivalent import NO_RATING_KVA, Options, Parts, far_end

from .equivalent import BRANCHES, elements_of
from .flow import GENERATORS, SETTABLE, PandapowerCircuit, nominal_kva, quietly, run
from .matrices import Meters, admittance, cases, conductor_volts

_BALANCED_ONLY = ("motor", "storage", "ward", "xward", "gen", "dcline")
"""What `runpp_3ph` leaves out."""


def circuit_of(
    net: Any, names: dict[int, str], parts: Parts, feeder: Feeder, options: Options
) -> PandapowerCircuit:
    node = {index: feeder.node_of[name] for index, name in names.items() if name in feeder.node_of}
    loads, generators = _powers(net, SETTABLE, node, 1), _powers(net, GENERATORS, node, options.generation)
    _apply(net, options, feeder.source_pu / parts.sources[0].voltage_pu, parts)
    solved = _by_phase(net, parts)
    balanced, solved = solved is None, net if solved is None else solved

    phases, case = 1 if balanced else 3, cases(solved, balanced)[-1]
    bus, conductors = np.zeros(feeder.n + 1, np.int32), np.full((feeder.n + 1, 4), EARTH, np.int32)
    nodes, spots = list(node.values()), solved._pd2ppc_lookups["bus"][list(node)]
    bus[nodes] = list(node)
    conductors[nodes, 1:] = spots[:, None] + len(case["bus"]) * (np.arange(3) % phases)

    rated = list(_ratings(solved, case, node, feeder)) if options.ratings else []
    ends, ka, at, rated_names = zip(*rated, strict=True) if rated else ((), (), (), ())
    # Under runpp_3ph, a per unit of power is that of one phase.
    meters = Meters(spots, np.array(ends, np.int32), phases * case["baseMVA"] / sqrt(3) / np.array(ka))
    numbers = np.arange(phases, dtype=np.int32) + (not balanced)
    with quietly("pandapower cannot give its admittances"):
        matrix, gauge_matrix = admittance(solved, balanced), meters.matrix(solved, balanced)
    return PandapowerCircuit(
        tool="runpp" if balanced else "runpp_3ph",
        admittance=matrix,
        volts=conductor_volts(solved, balanced),
        kw=0.001 / case["baseMVA"],
        conductors=conductors,
        wiring=_wiring(net, node, conductors),
        gauges=Gauges(
            gauge_matrix,
            np.array(nodes * phases + list(at) * phases, np.int32),
            np.r_[numbers.repeat(len(nodes)), numbers.repeat(len(at))],
            rated_names * phases,
        ),
        load_kva=feeder.gross_kva,
        loads=loads,
        generators=generators,
        balanced=balanced,
        controlled=bool(net.controller.in_service.any()),
        net=net,
        bus=bus,
        meters=meters,
    )


def _powers(net: Any, kinds: tuple[str, ...], node: dict[int, int], factor: float) -> Powers:
    """Every row of these tables. Those that no source feeds have no power."""
    at = np.array([node.get(bus, -1) for kind in kinds for bus in net[kind].bus], np.int32)
    kva = np.concatenate([nominal_kva(net, kind) for kind in kinds])
    return Powers(np.maximum(at, 0), factor * kva * (at >= 0))


def _apply(net: Any, options: Options, rise: float, parts: Parts) -> None:
    """Put the options into the net, and take out its own time series."""
    from pandapower.control import ConstControl

    net.ext_grid["vm_pu"] *= rise
    net.gen.loc[net.gen.slack.astype(bool), "vm_pu"] *= rise
    for kind in GENERATORS:
        net[kind]["scaling"] *= options.generation
    if series := [index for index, one in net.controller.object.items() if isinstance(one, ConstControl)]:
        net.controller.drop(series, inplace=True)
        parts.notes.append(f"The scenario's load takes the place of the net's {len(series):,} time series.")


def _by_phase(net: Any, parts: Parts) -> Any:
    """A copy that `runpp_3ph` has solved, or `None` if `runpp` is the flow for this net."""
    unbalanced = any(net[kind].in_service.any() for kind in ("asymmetric_load", "asymmetric_sgen"))
    left_out = ", ".join(kind for kind in _BALANCED_ONLY if net[kind].in_service.any())
    why = f"runpp_3ph would leave out its {left_out}"
    if unbalanced or not left_out:
        try:
            with quietly("runpp_3ph fails on this net, which may lack zero-sequence data"):
                run(copy := deepcopy(net), three_phase=True)
            parts.notes.extend(
                [f"Like runpp_3ph, the flow leaves out the net's {left_out}."] * bool(left_out)
            )
            return copy
        except InputError as error:
            why = str(error) if unbalanced else "the net lacks the zero-sequence data that runpp_3ph needs"
    parts.notes.append(f"Every load and car counts as balanced over the phases, since {why}.")
    return None


def _wiring(net: Any, node: dict[int, int], conductors: np.ndarray) -> tuple[Wiring, ...]:
    customers: dict[int, list[str]] = {}
    for load in net.asymmetric_load[net.asymmetric_load.in_service.astype(bool)].itertuples():
        names = ("12", "23", "13") if load.type == "delta" else ("1", "2", "3")
        drawing = zip(names, (load.p_a_mw, load.p_b_mw, load.p_c_mw), strict=True)
        customers.setdefault(node.get(load.bus, -1), []).extend(name for name, mw in drawing if mw > 0)
    return tuple(
        Wiring(customers=tuple(customers.get(at, ()))) if wire != EARTH else Wiring("")
        for at, wire in enumerate(conductors[:, 1])
    )


def _ratings(
    net: Any, case: Any, node: dict[int, int], feeder: Feeder
) -> Iterator[tuple[int, float, int, str]]:
    """For each rated end of a branch: its `Meters.ends`, its kA times its bus's kV, its node and its name."""
    bus_kv, count, lookup = net.bus.vn_kv.to_dict(), len(case["branch"]), net._pd2ppc_lookups["branch"]
    switches = net.switch[(net.switch.in_ka > 0) & net.switch.closed.astype(bool)]
    switch_at = {(one.et, one.element, one.bus): one for one in switches.itertuples()}
    for kind in (kind for kind in BRANCHES if kind in lookup):
        table = net[kind]
        for row, (name, start, end, kva) in enumerate(elements_of(net, kind)):
            branch, own = lookup[kind][0] + row, row % len(table)
            nodes = [node[bus] for bus in (start, end) if bus in node]
            for side, bus in enumerate(
                (start, end) if case["internal"]["branch_is"][branch] and nodes else ()
            ):
                if bus is None:
                    continue
                at, kv = far_end(feeder, nodes[0], nodes[-1]), bus_kv[bus]
                # A transformer's rated current is at its winding's voltage, which may not be its bus's.
                winding = ("hv", "lv")[side] if kind == "trafo" else ("hv", "mv", "lv")[row // len(table)]
                rated_kv = table[f"vn_{winding}_kv"].iat[own] if kind.startswith("trafo") else bus_kv[start]
                if isfinite(kva) and 0 < kva < NO_RATING_KVA:
                    yield branch + side * count, kva / 1000 / sqrt(3) / rated_kv * kv, at, name
                code = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(kind)
                if switch := switch_at.get((code, table.index[own], bus)):
                    yield branch + side * count, switch.in_ka * kv, at, f"switch {switch.Index}"
