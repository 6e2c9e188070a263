"""Another tool's network, reduced to a radial `Feeder` with one reference voltage.

Impedances here are in per unit of 1 MVA, which is ohms over kV squared on every voltage level.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from spmds_py.errors import InputError, RowError
from spmds_py.grid.power_flow import ac_voltage_pu, line_flows, linear_voltage_pu
from spmds_py.grid.ratings import rated
from spmds_py.model import Feeder
from spmds_py.model.checks import number

_JOINED = "(sources)"
_NO_RATING_KVA = 1e7
"""Models write a huge rating where there is none."""


@dataclass(frozen=True)
class Branch:
    name: str
    start: str
    end: str
    impedance: complex = 0
    ratio: float | None = None
    """A transformer's, at `start` and before the impedance."""
    rating_kva: float = inf
    is_switch: bool = False

    def seen_from(self, bus: str) -> "Branch":
        if bus == self.start:
            return self
        impedance, ratio = self.impedance / (self.ratio or 1) ** 2, self.ratio and 1 / self.ratio
        return replace(self, start=self.end, end=self.start, impedance=impedance, ratio=ratio)


@dataclass(frozen=True)
class Source:
    name: str
    bus: str
    voltage_pu: float
    impedance: complex = 0


def _by_bus() -> defaultdict[str, complex]:
    return defaultdict(complex)


@dataclass(frozen=True)
class Circuit:
    """What an importer fills in, from the parts that are in service. Powers are kW + j kvar."""

    tool: str
    sources: list[Source] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    load: defaultdict[str, complex] = field(default_factory=_by_bus)
    generation: defaultdict[str, complex] = field(default_factory=_by_bus)
    shunt: defaultdict[str, complex] = field(default_factory=_by_bus)
    """Drawn at 1 p.u."""
    kv: dict[str, float] = field(default_factory=dict)
    solved_pu: dict[str, list[float]] = field(default_factory=dict)
    """Each bus's voltage in the tool's own power flow, one a phase."""
    notes: list[str] = field(default_factory=list)

    def note_counts(self, opening: str, counts: Counter[str]) -> None:
        if counts := +counts:
            self.notes.append(f"{opening}: {', '.join(f'{what} ({n:,})' for what, n in counts.items())}.")


def to_feeder(
    circuit: Circuit,
    kv: float | None,
    source_pu: float | None,
    v_min_pu: float,
    generation: float,
    ratings: bool,
) -> Feeder:
    generation = number("feeder generation", generation)
    if not isinstance(ratings, bool):
        raise InputError(f"feeder ratings: {ratings!r} is not true or false")
    root, root_pu, feeds = _root(circuit)
    tree = _tree(root, [*feeds, *_merge_parallel(circuit)])
    buses = [branch.end for branch in tree]
    levels = Counter(float(f"{circuit.kv[bus]:.4g}") for bus in buses if circuit.kv.get(bus))
    kv = levels.most_common(1)[0][0] if kv is None else number("feeder kv", kv, positive=True)

    def at_nodes(power: dict[str, complex]) -> np.ndarray:
        return np.array([power.get(bus, 0) for bus in [root, *buses]], complex)

    load, generated, shunt = at_nodes(circuit.load), at_nodes(circuit.generation), at_nodes(circuit.shunt)
    ohm = np.array([branch.impedance for branch in tree], complex) * kv**2
    try:
        lines = Feeder.from_lines(
            [branch.start for branch in tree],
            buses,
            np.maximum(ohm.real, 0),
            ohm.imag,
            ratio=[branch.ratio or 1 for branch in tree],
            kv=kv,
            source=root,
            source_pu=root_pu,
            v_min_pu=v_min_pu,
        )
    except RowError as error:
        raise InputError(f"{tree[error.index].name}, {error.field}: {error.cause}") from None

    def with_load(power: np.ndarray) -> Feeder:
        kw, kvar, shunt_kw, shunt_kvar = np.array([power.real, power.imag, shunt.real, shunt.imag])
        return replace(lines, load_kw=kw, load_kvar=kvar, shunt_kw=shunt_kw, shunt_kvar=shunt_kvar)

    notes = [
        f"Imported from {circuit.tool} as a balanced single-phase equivalent: {len(tree):,} lines and "
        f"{load.real.sum():,.1f} kW of load. Impedances are referred to {kv:g} kV"
        + (
            f" from the levels {', '.join(f'{level:g}' for level in sorted(levels))} kV."
            if len(levels) > 1
            else "."
        ),
        *circuit.notes,
    ]
    if cut_off := circuit.kv.keys() - {root, *buses}:
        lost = sum(circuit.load.get(bus, 0j).real for bus in cut_off)
        notes.append(
            f"Left out the buses that no source feeds ({len(cut_off):,}, with {lost:,.1f} kW of load)."
        )
    if (negative := np.flatnonzero(ohm.real * 1e9 < -(kv**2))).size:
        notes.append(f"Set negative resistances to 0 ({negative.size:,}, first {tree[negative[0]].name}).")
    if generated.any():
        notes.append(
            f"Generation of {generated.real.sum():,.1f} kW, times {generation:g}, counts as negative load "
            "and follows the load shape. For solar power at night, set generation = 0."
        )
    notes.append(_comparison(circuit, with_load(load - generated)))
    feeder = with_load(load - generation * generated)
    if ratings:
        feeder = _rated(feeder, tree, notes)
    return replace(feeder, source_pu=root_pu if source_pu is None else source_pu, notes=tuple(notes))


def _root(circuit: Circuit) -> tuple[str, float, list[Branch]]:
    """The tree's root, its voltage, and its branches to the sources that cannot be the root themselves."""
    if not circuit.sources:
        raise InputError("no source is in service")
    first = circuit.sources[0]
    if len(circuit.sources) == 1 and not first.impedance:
        return first.bus, first.voltage_pu, []
    if len(circuit.sources) > 1:
        circuit.notes.append(
            f"Its {len(circuit.sources)} sources are joined at one bus, each at its own voltage."
        )
    root = first.name if len(circuit.sources) == 1 else _JOINED
    feeds = [
        Branch(s.name, root, s.bus, s.impedance, s.voltage_pu / first.voltage_pu) for s in circuit.sources
    ]
    return root, first.voltage_pu, feeds


def _merge_parallel(circuit: Circuit) -> list[Branch]:
    """One branch for each pair of buses: a bank of single-phase units, or circuits side by side."""
    pairs: dict[frozenset[str], list[Branch]] = {}
    for branch in circuit.branches:
        if branch.start != branch.end:
            pairs.setdefault(frozenset((branch.start, branch.end)), []).append(branch)
    if banks := [group for group in pairs.values() if len(group) > 1]:
        circuit.notes.append(
            f"Merged parallel lines and banks of transformers into one line each ({len(banks):,}, "
            f"first {' and '.join(branch.name for branch in banks[0][:2])})."
        )
    return [_merged(group) if len(group) > 1 else group[0] for group in pairs.values()]


def _merged(group: list[Branch]) -> Branch:
    group = [branch.seen_from(group[0].start) for branch in group]
    admittances = [1 / (branch.impedance or 1e-12) for branch in group]
    total = sum(admittances)
    ratios = [(b.ratio, abs(y)) for b, y in zip(group, admittances, strict=True) if b.ratio]
    return replace(
        group[0],
        impedance=1 / total,
        ratio=sum(ratio * weight for ratio, weight in ratios) / sum(weight for _, weight in ratios)
        if ratios
        else None,
        rating_kva=min(b.rating_kva * abs(total / y) for b, y in zip(group, admittances, strict=True)),
    )


def _tree(root: str, branches: Iterable[Branch]) -> list[Branch]:
    """The branches that `root` reaches, depth first, each pointing away from it."""
    touching: dict[str, list[Branch]] = {}
    for branch in branches:
        for bus in (branch.start, branch.end):
            touching.setdefault(bus, []).append(branch)
    feeding: dict[str, Branch] = {}
    waiting = [branch.seen_from(root) for branch in reversed(touching.get(root, []))]
    while waiting:
        branch = waiting.pop()
        if branch.end in feeding or branch.end == root:
            raise InputError(_loop(branch, feeding))
        feeding[branch.end] = branch
        onward = (other.seen_from(branch.end) for other in reversed(touching[branch.end]))
        waiting += [other for other in onward if other.end != branch.start]
    if not feeding:
        raise InputError(f"no line in service leaves the source bus {root!r}")
    return list(feeding.values())


def _loop(closing: Branch, feeding: dict[str, Branch]) -> str:
    loop = [closing]
    while loop[-1].start != closing.end:  # depth first, so the closing branch ends at one of its ancestors
        loop.append(feeding[loop[-1].start])
    real = [branch for branch in loop if _JOINED not in (branch.start, branch.end)]
    culprit = next((branch for branch in real if branch.is_switch), (real or loop)[0])
    others = [branch.name for branch in loop if branch is not culprit]
    return (
        f"the network is meshed: {culprit.name}, from {culprit.start!r} to {culprit.end!r}, closes a "
        f"loop with {', '.join(others[:8])}{', ...' * (len(others) > 8)}. Open one of them"
    )


def _rated(feeder: Feeder, tree: list[Branch], notes: list[str]) -> Feeder:
    kva = np.array([b.rating_kva if 0 < b.rating_kva < _NO_RATING_KVA else inf for b in tree])
    feeder = rated(feeder, kva)
    kw = line_flows(feeder, (feeder.load_kw + feeder.shunt_kw)[:, None])[:, 0]
    if count := np.count_nonzero(np.isfinite(kva)):
        notes.append(f"Ratings limit the kW of {count:,} of the lines; ratings = false lifts them.")
    if (over := np.flatnonzero(kw > feeder.limit_kw)).size:
        notes.append(f"The model's own load exceeds {over.size:,} of them (first {tree[over[0] - 1].name}).")
    return feeder


def _comparison(circuit: Circuit, feeder: Feeder) -> str:
    """How far our voltages at the model's own load lie from the tool's."""
    nodes = [node for node, bus in enumerate(feeder.buses) if circuit.solved_pu.get(bus)]
    phases = [circuit.solved_pu[feeder.buses[node]] for node in nodes]
    mean, lowest = np.array([sum(pu) / len(pu) for pu in phases]), np.array([min(pu) for pu in phases])
    loads = feeder.load_kw[:, None], feeder.load_kvar[:, None]
    ac, linear = (flow(feeder, *loads)[nodes, 0] for flow in (ac_voltage_pu, linear_voltage_pu))
    if np.isnan(ac).any():
        return f"At the model's own load our AC flow collapses, unlike {circuit.tool}'s: trust no voltage."
    error = np.abs(ac - mean)
    sentence = (
        f"At the model's own load, our AC voltages lie within {error.max():.2g} p.u. of {circuit.tool}'s "
        f"(worst at bus {feeder.buses[nodes[error.argmax()]]!r}), "
        f"and our linear ones within {np.abs(linear - mean).max():.2g}."
    )
    if (mean - lowest).max() > 1e-4:
        sentence += (
            " That is against the mean of each bus's phases; on three-phase buses the AC figure is "
            f"{error[[len(pu) >= 3 for pu in phases]].max(initial=0):.2g}. "
            f"The lowest phase lies up to {(linear - lowest).max(initial=0):.2g} p.u. below our linear one."
        )
    return sentence
