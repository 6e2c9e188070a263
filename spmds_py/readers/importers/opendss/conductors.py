"""A solved OpenDSS model as a `Circuit`: its matrix, its gauges, and where a car can be connected."""

from itertools import combinations
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmds_py.model import Feeder
from spmds_py.model.checks import Flags, Indices
from spmds_py.model.circuit import EARTH, Gauges, Powers
from spmds_py.model.phases import Wiring
from spmds_py.readers.importers.equivalent import NO_RATING_KVA, Options, Parts, far_end

from .flow import Dial, OpenDssCircuit
from .neutrals import supplied
from .solved import GENERATORS, IMPEDANCES, TRANSFORMERS, Element, Solved

_LOAD_WEIGHT = 1e-6  # of its admittance: enough to tie down a conductor that only loads touch
_EARTHING = 1e-3  # of a winding's admittance must lead to earth for it to count as earthed
_HIGH_LEG_PU = 1.4  # a phase this far above earth belongs to a delta that is earthed at a corner or a side
_SAME_CURRENT = 2e-5  # of a rating: a line whose charging current is less has one gauge for both ends


def circuit_of(model: Solved, parts: Parts, feeder: Feeder, options: Options) -> OpenDssCircuit:
    node = np.array([feeder.node_of.get(bus, 0) for bus in model.bus], np.int32)
    fed = [one for one in model.elements if one.buses[0] in feeder.node_of]
    loads = [one for one in fed if one.kind == "load"]
    generators = [one for one in fed if one.kind in GENERATORS]
    conductors = _conductors(model, feeder, loads)
    wiring = _wiring(model, feeder, loads, conductors)

    voltages = _voltage_gauges(model, node, conductors, wiring)
    ratings, places = _rating_gauges(model, feeder) if options.ratings else ([], {})
    columns, weights, nodes, phases, names = zip(*voltages, *ratings, strict=True)
    rows = np.repeat(np.arange(len(columns)), list(map(len, columns)))
    matrix = _sparse(np.concatenate(weights), rows, np.concatenate(columns), len(nodes), model)[:, :-1]

    def powers(elements: list[Element], factor: float) -> Powers:
        at = np.array([feeder.node_of[one.buses[0]] for one in elements], np.int32)
        return Powers(at, np.array([factor * one.kva for one in elements], complex))

    rise = feeder.source_pu / parts.sources[0].voltage_pu
    sources = [one for one in fed if one.kind == "vsource" and options.source_pu is not None]
    return OpenDssCircuit(
        tool="OpenDSS",
        admittance=_admittance(model),
        volts=model.volts[:-1],
        kw=1000 / model.copies,
        conductors=conductors,
        wiring=wiring,
        gauges=Gauges(matrix, np.array(nodes, np.int32), np.array(phases, np.int32), names[len(voltages) :]),
        load_kva=feeder.gross_kva,
        loads=powers(loads, 1),
        generators=powers(generators, -options.generation),
        balanced=model.copies > 1,
        controlled=bool(model.controls),
        script=model.script,
        setup=(*model.setup, *(f"{s.name}.pu={float(s.properties['pu']) * rise!r}" for s in sources)),
        number=model.number,
        base_kv=np.array([model.kv.get(bus, 0) for bus in feeder.buses]),
        buses=feeder.buses,
        load_mult=model.load_mult,
        load_names=tuple(one.name.partition(".")[2] for one in loads),
        dials=tuple(
            Dial(one.name, one.properties, options.generation, one.kva.real < 0) for one in generators
        ),
        currents=places,
        controls_moved=model.controls_moved,
    )


def _sparse(values: Any, rows: Any, columns: Any, height: int, model: Solved) -> Any:
    """The earth gets the last column."""
    width = len(model.volts)
    return sparse.csr_array((values.astype(complex), (rows % height, columns % width)), (height, width))


def _admittance(model: Solved) -> Any:
    ends = [one.conductors.ravel() for one in model.elements]
    weights = (_LOAD_WEIGHT if one.kind in ("load", *GENERATORS) else 1 for one in model.elements)
    values = [one.admittance.ravel() * weight for one, weight in zip(model.elements, weights, strict=True)]
    rows = np.concatenate([own.repeat(len(own)) for own in ends])
    columns = np.concatenate([np.tile(own, len(own)) for own in ends])
    matrix = _sparse(np.concatenate(values), rows, columns, len(model.volts), model)[:-1, :-1]
    return (matrix + sparse.diags_array((model.volts[:-1] == 0) * 1.0)).tocsc()  # dead parts float


def _conductors(model: Solved, feeder: Feeder, loads: list[Element]) -> Indices:
    """A bus's neutral is what its loads return by, or a supplied fourth conductor that is not live."""
    table = np.full((feeder.n + 1, 4), EARTH, np.int32)
    usable = np.where(model.number < 4, model.live, ~model.live & supplied(model))
    for index, (bus, number) in enumerate(zip(model.bus, model.number.tolist(), strict=False)):
        if bus in feeder.node_of and number <= 4 and usable[index]:
            table[feeder.node_of[bus], number % 4] = index
    for load in loads:
        if load.phases == 1 and model.number[back := load.conductors[0, -1]] > 3 and not model.live[back]:
            table[feeder.node_of[load.buses[0]], 0] = back
    if model.copies > 1:
        table[:, 2:] = table[:, 1:2]
    return table


def _earthed(model: Solved) -> Flags:
    """By conductor: whether lines lead from it to a source or a winding that has a way back by the earth."""
    joined, anchors = [np.zeros((2, 0), np.int32)], []
    for one in model.elements:
        live = model.live[one.conductors] & one.closed
        if one.kind in IMPEDANCES and len(one.conductors) == 2:
            joined.append(one.conductors[:, live.all(0)])
        for terminal in range(len(live)) if one.kind in ("vsource", *TRANSFORMERS) else ():
            if (own := terminal * live.shape[1] + np.flatnonzero(live[terminal])).size:
                block, wires = one.admittance[np.ix_(own, own)], one.conductors.ravel()[own]
                joined.append(np.array([wires, np.roll(wires, 1)]))
                if one.kind == "vsource" or abs(block.sum()) > _EARTHING * abs(block.trace()):
                    anchors.append(wires[0])
    near, far = np.hstack(joined)
    _, part = connected_components(_sparse(np.ones(len(near)), near, far, len(model.volts), model).real)
    return np.isin(part, part[anchors])


def _wiring(model: Solved, feeder: Feeder, loads: list[Element], conductors: Indices) -> tuple[Wiring, ...]:
    customers: dict[str, list[str]] = {}
    for load in loads:
        wires = load.conductors[0]
        phases = [str(n) for n in sorted(set(model.number[wires[model.live[wires]]].tolist())) if n <= 3]
        own = ["".join(pair) for pair in combinations(phases, 2)] if model.live[wires].all() else phases
        customers.setdefault(load.buses[0], []).extend(own if load.kva.real > 0 else [])
    earthed, wiring = _earthed(model), []
    for bus, neutral, wires in zip(feeder.buses, conductors[:, 0], conductors[:, 1:], strict=True):
        volts = model.volts[wires[wires != EARTH]]
        wiring.append(
            Wiring(
                "".join(str(phase + 1) for phase in np.flatnonzero(wires != EARTH)),
                tuple(customers.get(bus, ())),
                bool(earthed[wires].any() and (neutral != EARTH or not model.adrift[wires].any())),
                len(volts) == 2 and bool(abs(np.angle(volts[0] / volts[1], deg=True)) > 160),
            )
        )
    return tuple(wiring)


Gauge = tuple[Any, Any, int, int, str]
"""Its conductors and their weights, its node, its phase and its part's name."""


def _voltage_gauges(
    model: Solved, node: Indices, conductors: Indices, wiring: tuple[Wiring, ...]
) -> list[Gauge]:
    """What OpenDSS prints, each conductor to earth, and what a customer gets where that is something else."""
    gauges: list[Gauge] = []
    high_leg = set(node[(np.abs(model.volts) > _HIGH_LEG_PU * model.base_volts)[:-1]].tolist())
    for wire in np.flatnonzero(model.live).tolist():
        at, number, unit = int(node[wire]), int(model.number[wire]), 1 / model.base_volts[wire]
        neutral, phase = conductors[at, 0], number * (number <= 3)
        onward = conductors[at, number % 3 + 1] if phase and not wiring[at].split else EARTH
        skewed = at in high_leg and len(wiring[at].phases) > 1
        if not (skewed or model.adrift[wire]):
            gauges.append(([wire], [unit], at, phase, ""))
        if neutral != EARTH and not skewed:
            gauges.append(([wire, neutral], [unit, -unit], at, phase, ""))
        if onward not in (EARTH, wire) and (skewed or not wiring[at].earthed):
            gauges.append(([wire, onward], [unit / sqrt(3), -unit / sqrt(3)], at, phase, ""))
    return gauges


def _rating_gauges(model: Solved, feeder: Feeder) -> tuple[list[Gauge], dict[str, list[tuple[int, float]]]]:
    """Also, for each element, which of its currents these are, and their ratings."""
    gauges: list[Gauge] = []
    places: dict[str, list[tuple[int, float]]] = {}
    for one in model.elements:
        if not one.rated_amps or not model.live[one.conductors].any():
            continue
        width, wires = one.conductors.shape[1], one.conductors.ravel()
        nodes, is_line = [feeder.node_of.get(bus, 0) for bus in one.buses], one.kind in IMPEDANCES
        one_end = is_line and np.abs(one.amps.sum(0)).max() < _SAME_CURRENT * one.rated_amps[0]
        for terminal, amps in enumerate(one.rated_amps[:1] if one_end else one.rated_amps):
            if amps * model.kv[one.buses[terminal]] * sqrt(3) >= NO_RATING_KVA:
                continue
            at = nodes[terminal] if terminal and not is_line else far_end(feeder, *nodes[:2])
            for row in range(terminal * width, terminal * width + (width if is_line else one.phases)):
                number = int(model.number[wires[row]])
                gauges.append((wires, one.admittance[row] / amps, at, number * (number <= 3), one.name))
                places.setdefault(one.name, []).append((row, amps))
    return gauges, places
