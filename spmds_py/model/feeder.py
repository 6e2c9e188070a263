"""A radial feeder as a balanced single-phase equivalent."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.errors import InputError, RowError
from spmds_py.words import counted

from .checks import LARGEST, MAX_NODES, Floats, Indices, at_most, column, number, settle, shaped
from .circuit import Circuit, Phasors, Powers, Profiles
from .tree import find_source, grow_tree, is_tree, refuse_loops_and_islands

DEFAULT_V_MIN_PU = 0.954
DEFAULT_V_MAX_PU = 1.1
_ON_LINES = {
    "r_ohm": (0, 0, LARGEST),
    "x_ohm": (0, -LARGEST, LARGEST),
    "limit_kw": (np.inf, 1e-3, np.inf),
    "ratio": (1, 0.5, 2),
    "r0_ohm": (0, 0, LARGEST),
    "x0_ohm": (0, -LARGEST, LARGEST),
}
"""Each field's entry for the source, which has no line, and then its range."""
_AT_BUSES = ("load_kw", "load_kvar", "shunt_kw", "shunt_kvar")
_BY_PHASE = ("r0_ohm", "x0_ohm")
_CHANGED = "The imported feeder was changed, so its balanced equivalent was used, and not the tool's model."


@dataclass(frozen=True, eq=False)
class Ratings:
    """Lines' ratings in kVA, one entry a node. The kW that one leaves depends on each slot's kvar."""

    kva: Floats
    most_kw: Floats
    """The limits that were stated in kW, which hold as well."""
    nominal_kw: Floats
    """What both leave at the feeder's own kvar. Where `Feeder.limit_kw` was since changed, it alone holds."""
    amps: Floats
    """On each phase."""


@dataclass(frozen=True, eq=False)
class Imported:
    """Another tool's model, of which a feeder's own lines are only the balanced equivalent."""

    circuit: Circuit
    checksum: int
    """`Feeder.checksum` as imported. A copy with other lines no longer stands for the model."""
    meshed: bool


@dataclass(frozen=True, eq=False)
class Feeder:
    """Build one with `from_lines`. Node 0 is the source, and node j is the far end of line j.

    Every array has one entry a node. A line's values stand at its far end. A copy made by
    `dataclasses.replace` is checked too.
    """

    buses: tuple[str, ...]
    parent: Indices
    order: Indices
    """Nodes 1..n, each after its parent."""
    r_ohm: Floats
    x_ohm: Floats
    load_kw: Floats
    load_kvar: Floats
    limit_kw: Floats
    """The most power that a line may carry, either way; infinite where there is no limit."""
    ratio: Floats
    """A regulator's or tap's voltage ratio at the start of the line."""
    shunt_kw: Floats
    shunt_kvar: Floats
    """Power drawn at 1 p.u. that does not follow the load shape. A capacitor's is negative."""
    kv: float
    source_pu: float
    v_min_pu: float
    notes: tuple[str, ...] = ()
    """What a reader assumed or simplified. Results repeat these."""
    ratings: Ratings | None = None
    v_max_pu: float = DEFAULT_V_MAX_PU
    r0_ohm: Floats | None = None
    x0_ohm: Floats | None = None
    """The zero-sequence impedance: a phase's own and three times the neutral's. By default a phase's own."""
    generators: Powers | None = None
    """What `load_kw` and `load_kvar` hold of generation, which does not follow the load's shape."""
    imported: Imported | None = None
    balanced: bool = False
    """Whether it is to be scheduled as balanced, whatever phases its lines and cars name."""

    def __post_init__(self) -> None:
        settle(
            self,
            kv=number("feeder kv", self.kv, 1e-3, 2000, positive=True),
            source_pu=number("feeder source_pu", self.source_pu, 0.5, 1.5, positive=True),
            v_min_pu=number("feeder v_min_pu", self.v_min_pu, 0.01, 1.5, positive=True),
            v_max_pu=number("feeder v_max_pu", self.v_max_pu, 0.01, 10),
            parent=shaped("feeder parent", self.parent, (self.n + 1,), np.int32),
            order=shaped("feeder order", self.order, (self.n,), np.int32),
        )
        if not is_tree(self.parent, self.order):
            raise InputError("feeder order: it must list nodes 1..n, each after its parent")
        if not isinstance(self.balanced, bool):
            raise InputError(f"feeder balanced: {self.balanced!r} is not true or false")
        if self.balanced:
            settle(self, imported=None)
        if self.v_min_pu >= self.v_max_pu != DEFAULT_V_MAX_PU:
            raise InputError(f"feeder v_max_pu: {self.v_max_pu:g} must be above v_min_pu, {self.v_min_pu:g}")
        for name in (*_ON_LINES, *_AT_BUSES):
            if name in _BY_PHASE and getattr(self, name) is None:
                continue
            values = shaped(f"feeder {name}", getattr(self, name), (self.n + 1,))
            try:
                checked = (
                    _on_lines(name, values[1:], self.n)
                    if name in _ON_LINES
                    else column("feeder", name, values, self.n + 1)
                )
            except RowError as error:
                bus = self.buses[error.index + (name in _ON_LINES)]
                raise InputError(f"feeder {name} at bus {bus!r}: {error.cause}") from None
            settle(self, **{name: checked})
        if self.imported and self.imported.checksum != self.checksum:
            if self.imported.meshed:
                raise InputError(
                    "feeder: a meshed model has no radial lines to change; change it in its tool"
                )
            settle(self, imported=None, balanced=True, notes=(*self.notes, _CHANGED))

    @classmethod
    def from_lines(
        cls,
        from_bus: Sequence[str | int],
        to_bus: Sequence[str | int],
        r_ohm: ArrayLike,
        x_ohm: ArrayLike = 0.0,
        load_kw: ArrayLike = 0.0,
        load_kvar: ArrayLike = 0.0,
        *,
        kv: float,
        source_pu: float = 1.0,
        v_min_pu: float = DEFAULT_V_MIN_PU,
        source: str | None = None,
        limit_kw: ArrayLike = np.inf,
        ratio: ArrayLike = 1.0,
        shunt_kw: ArrayLike = 0.0,
        shunt_kvar: ArrayLike = 0.0,
        notes: Sequence[str] = (),
        v_max_pu: float = DEFAULT_V_MAX_PU,
        r0_ohm: ArrayLike | None = None,
        x0_ohm: ArrayLike | None = None,
        generation_kw: ArrayLike = 0.0,
    ) -> "Feeder":
        """A feeder from one row a line, in any order and direction. Loads and shunts sit at `to_bus`.

        `kv` is line-to-line, impedances are referred to it, and powers are three-phase totals. With
        `r0_ohm` or `x0_ohm` it is scheduled phase by phase.
        """
        starts, ends = [str(bus) for bus in from_bus], [str(bus) for bus in to_bus]
        count = len(ends)
        at_most("feeder lines", count, MAX_NODES)
        if count == 0 or len(starts) != count:
            raise InputError("feeder: from_bus and to_bus must name the two ends of at least one line")
        refuse_loops_and_islands(starts, ends)
        source, assumed = find_source(starts, ends) if source is None else (str(source), ())
        if source not in starts and source not in ends:
            raise InputError(f"feeder source: no line touches bus {source!r}")
        buses, parent, order = grow_tree(starts, ends, source)

        node_of = {bus: node for node, bus in enumerate(buses)}
        to_node = np.array([node_of[bus] for bus in ends])

        def at_bus(field: str, values: ArrayLike) -> Floats:
            return np.bincount(to_node, column("feeder", field, values, count), count + 1).astype(float)

        def if_given(field: str, values: ArrayLike | None) -> Floats | None:
            return None if values is None else _on_lines(field, values, count)

        ratios, generated = _on_lines("ratio", ratio, count), at_bus("generation_kw", generation_kw)
        generating = np.flatnonzero(generated).astype(np.int32)
        return cls(
            buses,
            parent,
            order,
            r_ohm=_on_lines("r_ohm", r_ohm, count),
            x_ohm=_on_lines("x_ohm", x_ohm, count),
            load_kw=at_bus("load_kw", load_kw) - generated,
            load_kvar=at_bus("load_kvar", load_kvar),
            limit_kw=_on_lines("limit_kw", limit_kw, count),
            ratio=np.where(np.r_[0, to_node] == np.arange(count + 1), ratios, 1 / ratios),
            shunt_kw=at_bus("shunt_kw", shunt_kw),
            shunt_kvar=at_bus("shunt_kvar", shunt_kvar),
            kv=kv,
            source_pu=source_pu,
            v_min_pu=v_min_pu,
            notes=(*notes, *assumed),
            v_max_pu=v_max_pu,
            r0_ohm=if_given("r0_ohm", r0_ohm),
            x0_ohm=if_given("x0_ohm", x0_ohm),
            generators=Powers(generating, generated[generating].astype(complex)) if generating.size else None,
        )

    @property
    def n(self) -> int:
        """The number of nodes besides the source."""
        return len(self.buses) - 1

    @property
    def has_phases(self) -> bool:
        """Whether it says enough of its phases to be scheduled by them, whatever the cars say."""
        return any(getattr(self, name) is not None for name in ("imported", *_BY_PHASE))

    @property
    def checksum(self) -> int:
        """Of everything but its loads, its voltage limits and its notes."""
        fields = [getattr(self, name) for name in ("parent", "kv", "source_pu", *_ON_LINES, *_AT_BUSES[2:])]
        return zlib.crc32(np.hstack([field for field in fields if field is not None]).data)

    @cached_property
    def gross_kva(self) -> Phasors:
        """Each node's kW + j kvar before its generators are taken off."""
        kva = self.load_kw + 1j * self.load_kvar
        if self.generators:
            np.add.at(kva, self.generators.node, self.generators.kva)
        return kva

    def base_load(self, profiles: Profiles) -> tuple[Floats, Floats]:
        """The kW and kvar, (nodes, slots), that these profiles make of its loads and generators."""
        if not self.generators and profiles.loads is None:
            return np.outer(self.load_kw, profiles.shape), np.outer(self.load_kvar, profiles.shape)
        loads = self.imported.circuit.loads if self.imported else Powers()
        kva = profiles.drawn(self.gross_kva, loads, self.generators or Powers())
        return kva.real.copy(), kva.imag.copy()

    @cached_property
    def node_of(self) -> dict[str, int]:
        return {bus: node for node, bus in enumerate(self.buses)}

    def __repr__(self) -> str:
        return f"<Feeder of {counted(self.n, 'node')} at {self.kv:g} kV, fed from bus {self.buses[0]!r}>"

    def resistance_matrix(self) -> Floats:
        """The paper's R in ohms, n x n: the resistance that two nodes' paths to the source share."""
        return self._shared_path(self.r_ohm)

    def reactance_matrix(self) -> Floats:
        """The paper's X in ohms, n x n."""
        return self._shared_path(self.x_ohm)

    def _shared_path(self, ohm: Floats) -> Floats:
        from spmds_core.grid.tree import shared_path

        matrix = np.eye(self.n + 1, self.n, -1)
        shared_path(self.parent, self.order, ohm, matrix)
        return matrix[1:]


def _on_lines(field: str, values: ArrayLike, lines: int) -> Floats:
    """One value a node, from one a line."""
    at_source, *bounds = _ON_LINES[field]
    return np.concatenate(([at_source], column("feeder", field, values, lines, *bounds)))
