"""Another tool's network as a `Feeder`, whose own lines are a radial and balanced equivalent of it."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from spmds_py.errors import InputError, RowError
from spmds_py.grid.power_flow import ac_voltage_pu, line_flows, linear_voltage_pu
from spmds_py.grid.ratings import rated
from spmds_py.model import Feeder
from spmds_py.model.checks import number
from spmds_py.model.circuit import Circuit, Powers
from spmds_py.model.feeder import Imported

from .branches import JOINED, Branch, grown_from, merged, without_loops

NO_RATING_KVA = 1e7
"""Models write a huge rating where there is none."""


@dataclass(frozen=True)
class Source:
    name: str
    bus: str
    voltage_pu: float
    impedance: complex = 0


def _by_bus() -> defaultdict[str, complex]:
    return defaultdict(complex)


@dataclass(frozen=True)
class Parts:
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
    simplified: list[str] = field(default_factory=list)
    """Notes that hold of the balanced equivalent alone."""

    def note_counts(self, opening: str, counts: Counter[str], *, simplified: bool = False) -> None:
        if counts := +counts:
            note = f"{opening}: {', '.join(f'{what} ({n:,})' for what, n in counts.items())}."
            (self.simplified if simplified else self.notes).append(note)


@dataclass(frozen=True)
class Options:
    """The keywords of `from_opendss` and `from_pandapower`."""

    v_min_pu: float
    v_max_pu: float
    generation: float
    ratings: bool
    source_pu: float | None
    kv: float | None
    balanced: bool

    def __post_init__(self) -> None:
        number("feeder generation", self.generation)
        if self.kv is not None:
            number("feeder kv", self.kv, positive=True)
        for name in ("ratings", "balanced"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"feeder {name}: {value!r} is not true or false")


def to_feeder(parts: Parts, options: Options, circuit_of: Callable[[Feeder], Circuit]) -> Feeder:
    """The equivalent and, unless that is all that the options ask for, the whole circuit with it."""
    root, root_pu, feeds = _root(parts)
    branches = [*feeds, *_merge_parallel(parts)]
    radial = branches if options.balanced else without_loops(branches)
    tree = grown_from(root, radial)
    buses = [root, *(branch.end for branch in tree)]
    levels = Counter(float(f"{parts.kv[bus]:.4g}") for bus in buses[1:] if parts.kv.get(bus))
    kv = levels.most_common(1)[0][0] if options.kv is None else options.kv
    load, generated, shunt = (
        np.array([power.get(bus, 0) for bus in buses], complex)
        for power in (parts.load, parts.generation, parts.shunt)
    )
    lines = _lines(tree, root_pu, kv, options)

    def with_load(power: np.ndarray) -> Feeder:
        kw, kvar, shunt_kw, shunt_kvar = np.array([power.real, power.imag, shunt.real, shunt.imag])
        return replace(lines, load_kw=kw, load_kvar=kvar, shunt_kw=shunt_kw, shunt_kvar=shunt_kvar)

    notes, at = parts.notes, np.flatnonzero(generated).astype(np.int32)
    if cut_off := parts.kv.keys() - set(buses):
        lost = sum(parts.load.get(bus, 0j).real for bus in cut_off)
        notes.append(
            f"Left out the buses that no source feeds ({len(cut_off):,}, with {lost:,.1f} kW of load)."
        )
    if at.size:
        notes.append(
            f"Generation of {generated.real.sum():,.1f} kW, times {options.generation:g}, is the same in "
            'every slot unless [generation] or shape = "model" gives it a profile. For solar power at night, '
            "set generation = 0."
        )
    feeder = replace(
        with_load(load - options.generation * generated),
        generators=Powers(at, options.generation * generated[at]) if at.size else None,
        source_pu=root_pu if options.source_pu is None else options.source_pu,
    )
    if options.ratings:
        feeder = _rated(feeder, tree, parts)
    size = f"{len(tree):,} lines and {load.real.sum():,.1f} kW of load"
    if options.balanced:
        source = f" from the levels {', '.join(f'{level:g}' for level in sorted(levels))} kV"
        opening = (
            f"Imported from {parts.tool} as a balanced single-phase equivalent: {size}. "
            f"Impedances are referred to {kv:g} kV{source * (len(levels) > 1)}."
        )
        if negative := [branch.name for branch in tree if branch.impedance.real < -1e-9]:
            notes.append(f"Set negative resistances to 0 ({len(negative):,}, first {negative[0]}).")
        closing = _comparison(parts, with_load(load - generated))
        return replace(feeder, balanced=True, notes=(opening, *notes, *parts.simplified, closing))

    circuit, meshed = circuit_of(feeder), len(radial) < len(branches)
    opening = (
        f"Imported from {parts.tool}{', phase by phase' * (not circuit.balanced)}: {size}. "
        f"Voltages and currents are those of {circuit.tool} itself"
        f"{', with its controls at work from slot to slot' * circuit.controlled}."
    )
    if meshed:
        notes.append("The network is meshed. Its drawing and SPMDS's groups leave out a line of each loop.")
    return replace(
        feeder,
        generators=circuit.generators if len(circuit.generators.node) else None,
        imported=Imported(circuit, feeder.checksum, meshed),
        notes=(opening, *notes),
    )


def far_end(feeder: Feeder, one: int, other: int) -> int:
    """Which of a branch's two nodes it feeds."""
    return one if feeder.parent[one] == other and one else other


def _lines(tree: list[Branch], source_pu: float, kv: float, options: Options) -> Feeder:
    ohm, ratio = np.array([b.impedance for b in tree], complex) * kv**2, [b.ratio or 1 for b in tree]
    try:
        return Feeder.from_lines(
            [branch.start for branch in tree],
            [branch.end for branch in tree],
            np.maximum(ohm.real, 0),
            ohm.imag,
            ratio=ratio if options.balanced else np.clip(ratio, 0.5, 2),
            kv=kv,
            source=tree[0].start,
            source_pu=source_pu,
            v_min_pu=options.v_min_pu,
            v_max_pu=options.v_max_pu,
        )
    except RowError as error:
        raise InputError(f"{tree[error.index].name}, {error.field}: {error.cause}") from None


def _root(parts: Parts) -> tuple[str, float, list[Branch]]:
    """The tree's root, its voltage, and its branches to the sources that cannot be the root themselves."""
    if not parts.sources:
        raise InputError("no source is in service")
    first = parts.sources[0]
    buses = {source.bus for source in parts.sources}
    if len(buses) == 1 and not first.impedance:
        return first.bus, first.voltage_pu, []
    if len(buses) > 1:
        parts.simplified.append(f"Its {len(buses)} sources are joined at one bus, each at its own voltage.")
    root = first.name if len(buses) == 1 else JOINED
    feeds: dict[str, list[Branch]] = {}
    for s in parts.sources:
        feeds.setdefault(s.bus, []).append(
            Branch(s.name, root, s.bus, s.impedance, s.voltage_pu / first.voltage_pu)
        )
    return root, first.voltage_pu, [merged(group) if len(group) > 1 else group[0] for group in feeds.values()]


def _merge_parallel(parts: Parts) -> list[Branch]:
    """One branch for each pair of buses: a bank of single-phase units, or circuits side by side."""
    pairs: dict[frozenset[str], list[Branch]] = {}
    for branch in parts.branches:
        if branch.start != branch.end:
            pairs.setdefault(frozenset((branch.start, branch.end)), []).append(branch)
    if banks := [group for group in pairs.values() if len(group) > 1]:
        parts.simplified.append(
            f"Merged parallel lines and banks of transformers into one line each ({len(banks):,}, "
            f"first {' and '.join(branch.name for branch in banks[0][:2])})."
        )
    return [merged(group) if len(group) > 1 else group[0] for group in pairs.values()]


def _rated(feeder: Feeder, tree: list[Branch], parts: Parts) -> Feeder:
    kva = np.array([b.rating_kva if 0 < b.rating_kva < NO_RATING_KVA else inf for b in tree])
    feeder = rated(feeder, kva)
    kw = line_flows(feeder, (feeder.load_kw + feeder.shunt_kw)[:, None])[:, 0]
    if count := np.count_nonzero(np.isfinite(kva)):
        parts.notes.append(f"Ratings limit {count:,} of the lines; ratings = false lifts them.")
    if (over := np.flatnonzero(kw > feeder.limit_kw)).size:
        parts.simplified.append(
            f"The model's own load exceeds {over.size:,} ratings (first {tree[over[0] - 1].name})."
        )
    return feeder


def _comparison(parts: Parts, feeder: Feeder) -> str:
    """How far our voltages at the model's own load lie from the tool's."""
    nodes = [node for node, bus in enumerate(feeder.buses) if parts.solved_pu.get(bus)]
    phases = [parts.solved_pu[feeder.buses[node]] for node in nodes]
    mean, lowest = np.array([sum(pu) / len(pu) for pu in phases]), np.array([min(pu) for pu in phases])
    loads = feeder.load_kw[:, None], feeder.load_kvar[:, None]
    ac, linear = (flow(feeder, *loads)[nodes, 0] for flow in (ac_voltage_pu, linear_voltage_pu))
    if np.isnan(ac).any():
        return f"At the model's own load our AC flow collapses, unlike {parts.tool}'s: trust no voltage."
    error = np.abs(ac - mean)
    sentence = (
        f"At the model's own load, our AC voltages lie within {error.max():.2g} p.u. of {parts.tool}'s "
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
