"""A solved circuit's balanced equivalent: what each element's admittance matrix does to balanced power."""

from collections import Counter
from math import inf, sqrt

import numpy as np

from spmds_py.model.circuit import Phasors
from spmds_py.readers.importers.branches import Branch
from spmds_py.readers.importers.equivalent import Parts, Source

from .solved import DEFAULT_AMPS, GENERATORS, IMPEDANCES, TRANSFORMERS, Element, Solved


def parts_of(model: Solved) -> Parts:
    parts = Parts("OpenDSS", kv=model.kv)
    for bus, pu, live in zip(model.bus, np.abs(model.volts) / model.base_volts, model.live, strict=False):
        parts.solved_pu.setdefault(bus, []).extend([pu] * int(live))
    unknown: Counter[str] = Counter()
    for element in model.elements:
        if element.kind == "load":
            parts.load[element.buses[0]] += element.kva
        elif element.kind in GENERATORS:
            parts.generation[element.buses[0]] -= element.kva
        elif element.kind == "vsource":
            _source(model, element, parts)
        elif element.kind in TRANSFORMERS:
            _transformer(model, element, parts)
        elif element.kind in IMPEDANCES:
            _impedance(model, element, parts)
        else:
            unknown[element.kind] += 1

    if "CalcVoltageBases" in model.setup:
        parts.notes.append(
            "Some buses had no voltage base, and took it from the source and the transformers."
        )
    parts.note_counts("Out of service or open", model.off)
    parts.note_counts(
        f"Taken as unrated, at OpenDSS's default {DEFAULT_AMPS} A", Counter(lines=model.unrated_lines)
    )
    parts.simplified.append("Each bus's load is spread evenly over its phases, and is of constant power.")
    parts.note_counts("Held in every slot as they settle at nominal load", model.controls, simplified=True)
    parts.note_counts("Not modelled", unknown, simplified=True)
    return parts


def _balanced(model: Solved, conductors: np.ndarray) -> Phasors:
    """1 p.u. on the live ones of these conductors, at the angles that a balanced system would give them."""
    volts, live = model.volts[conductors], model.live[conductors]
    sixths = np.round(np.angle(volts / volts[live][0]) / (np.pi / 3))
    return np.where(live, np.exp(1j * sixths * np.pi / 3), 0)


def _between_buses(model: Solved, element: Element) -> tuple[list[str], Phasors]:
    """The element's live buses, and its admittances between them in per unit of 1 MVA."""
    wires = element.conductors.ravel()
    reached = (element.closed & model.live[element.conductors]).ravel()
    at = np.array([model.bus[wire] if live else "" for wire, live in zip(wires, reached, strict=True)])
    buses = [bus for bus in dict.fromkeys(element.buses) if bus in at]
    patterns = np.zeros((len(buses), len(wires)), complex)
    for pattern, bus in zip(patterns, buses, strict=True):
        pattern[at == bus] = _balanced(model, wires[at == bus]) * model.kv[bus] / sqrt(3)
    return buses, model.copies * patterns.conj() @ element.admittance @ patterns.T


def _source(model: Solved, source: Element, parts: Parts) -> None:
    if not source.closed.any() or not model.live[source.conductors[0]].any():
        return
    own = np.s_[: source.phases]
    drop = np.linalg.solve(source.admittance[own, own], source.amps[0])
    behind = model.volts[source.conductors[0]] - drop
    pu = float(np.abs(behind).mean() / model.base_volts[source.conductors[0, 0]])
    impedance = complex(1 / _between_buses(model, source)[1][0, 0])
    parts.sources.append(Source(source.name.lower(), source.buses[0], pu, impedance))


def _impedance(model: Solved, element: Element, parts: Parts) -> None:
    """A line, reactor or capacitor. A balanced current is sent through it, so that a neutral wire counts."""
    buses, kv, live = element.buses, model.kv[element.buses[0]], model.live[element.conductors[0]]
    if len(set(buses)) == 1:
        if live.any():
            near = element.conductors[0, live]
            parts.shunt[buses[0]] += element.kva / np.mean(np.abs(model.volts / model.base_volts)[near] ** 2)
        return
    width, numbers = len(live), model.number[element.conductors]
    # Leaving a wire that is earthed at both ends out of the matrix is Kron's reduction.
    closed = element.closed.all(0) & numbers.any(0)
    if not (phases := np.count_nonzero(live & closed) * model.copies):
        return  # dead, open, or a neutral wire of its own
    current = _balanced(model, element.conductors[0])[closed]
    neutral = (~live & (numbers.max(0) > 3))[closed]
    returned = np.where(neutral, -current.sum() / max(neutral.sum(), 1), current)
    own, across = (
        element.admittance[:width, part][np.ix_(closed, closed)]
        for part in (slice(width), slice(width, None))
    )
    ohm = complex(np.vdot(returned, np.linalg.solve(-across, returned)) * model.copies / phases)
    charging = complex(np.vdot(current, (own + across) @ current)).conjugate() * model.copies
    for bus in buses:
        parts.shunt[bus] += 1000 * kv**2 / 3 * charging
    rating = element.rated_amps[0] * phases * kv / sqrt(3) if element.rated_amps else inf
    is_switch = element.properties.get("switch", "").lower().startswith(("y", "t"))
    parts.branches.append(
        Branch(element.name, buses[0], buses[1], ohm * 3 / phases / kv**2, None, rating, is_switch)
    )


def _transformer(model: Solved, unit: Element, parts: Parts) -> None:
    """Seen from its first bus: the ratios and losses with no load, and then the impedances as a star."""
    buses, admittance = _between_buses(model, unit)
    if len(buses) < 2:
        return
    impedance = np.linalg.inv(admittance[1:, 1:])
    ratio = -impedance @ admittance[1:, 0]
    parts.shunt[buses[0]] += 1000 * np.conj(admittance[0, 0] + admittance[0, 1:] @ ratio)
    rating = [unit.rated_kva[unit.buses.index(bus)] for bus in buses]
    start, shared = buses[0], 0j
    if len(buses) > 2:
        referred = impedance / np.outer(ratio, ratio.conj())
        start, shared = f"{unit.name.lower()} star", complex(referred[~np.eye(len(ratio), dtype=bool)].mean())
        parts.branches.append(Branch(unit.name, buses[0], start, shared, 1.0, rating[0]))
    for bus, own, turns, kva in zip(buses[1:], impedance.diagonal(), np.abs(ratio), rating[1:], strict=True):
        leg = complex(own - shared * turns**2)
        parts.branches.append(Branch(unit.name, start, bus, leg, turns, kva if len(buses) > 2 else rating[0]))
