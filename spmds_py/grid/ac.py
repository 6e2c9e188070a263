"""A scenario that goes by phase, under some charging load, in its circuit's own AC flow."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats, Indices
from spmds_py.model.circuit import Circuit, Demand, Flow, Phasors, Profiles
from spmds_py.model.phases import Place

_NO_KVA = 1e-9  # of a bus's load


class AcGrid:
    """Get one with `of`. It remembers its last flow, since a solve's last is the one that is judged."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.places is not None
        feeder, self.places = scenario.feeder, scenario.places
        if feeder.imported:
            self.circuit = feeder.imported.circuit
        else:
            from .three_phase import table_circuit

            self.circuit = table_circuit(feeder)
        self.v_min_pu, self.v_max_pu = feeder.v_min_pu, feeder.v_max_pu
        self._base = _base_demand(scenario, self.circuit)
        self.likely = _likely(scenario, self.circuit)
        """The gauges among which the worst nearly always is."""
        more = (np.bincount(scenario.place) - 1) * self.circuit.counts_loads
        self._idle = [place for place, count in zip(self.places, more, strict=True) for _ in range(count)]
        self._last: tuple[Floats, Flow] | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "AcGrid":
        if scenario not in _GRIDS:
            _GRIDS[scenario] = cls(scenario)
        return _GRIDS[scenario]

    def demand(self, places: Sequence[Place], kw: Floats) -> Demand:
        """The base load, with `kw` more at these places, which come first."""
        base = self._base
        kva = np.vstack([kw, base.place_kva])
        return Demand(base.shape, base.own, base.own_kva, base.generation, (*places, *base.places), kva)

    def flow(self, place_kw: Floats, raw_start: bool = False) -> Flow:
        if raw_start:
            return self._run(place_kw, raw_start)
        if not place_kw.any():
            return self.base
        if self._last is None or not np.array_equal(self._last[0], place_kw):
            self._last = place_kw.copy(), self._run(place_kw)
        return self._last[1]

    @cached_property
    def base(self) -> Flow:
        """With no car charging."""
        return self._run(np.zeros((len(self.places), len(self._base.shape))))

    def _run(self, place_kw: Floats, raw_start: bool = False) -> Flow:
        kw = np.pad(place_kw, ((0, len(self._idle)), (0, 0)))
        return self.circuit.flow(self.demand([*self.places, *self._idle], kw), raw_start)


_GRIDS: WeakKeyDictionary[Scenario, AcGrid] = WeakKeyDictionary()


def _likely(scenario: Scenario, circuit: Circuit) -> Flags:
    """Every rating, and the voltages where something is connected. Others lie between those."""
    feeder, gauges = scenario.feeder, circuit.gauges
    busy = scenario.base_kw.any(1) | scenario.base_kvar.any(1) | (np.abs(feeder.shunt_kvar) > 1)
    tapped = np.flatnonzero(feeder.ratio != 1)
    busy[np.r_[scenario.node, tapped, feeder.parent[tapped]]] = True
    return busy[gauges.node] | (np.arange(len(gauges.node)) >= gauges.voltages)


def _base_demand(scenario: Scenario, circuit: Circuit) -> Demand:
    """The circuit's loads follow the scenario's profiles. What those leave of a bus's load is shared out
    among its loads, or is a new one if it has none."""
    wanted, loads = scenario.base_kw + 1j * scenario.base_kvar, circuit.loads
    profiles = scenario.profiles or _fitted(scenario)
    if not scenario.feeder.imported:
        profiles = Profiles(profiles.shape, profiles.generation[:0])
    rest = wanted - profiles.drawn(circuit.load_kva, loads, circuit.generators)
    rest[np.abs(rest) <= _NO_KVA * (1 + np.abs(wanted))] = 0
    rest[[not bus.singles for bus in circuit.wiring]] = 0  # such as a source's inner bus
    differs, size = np.count_nonzero(rest, axis=1) > 0, np.abs(loads.kva)
    total = np.bincount(loads.node, size, len(wanted))

    own: Indices = np.flatnonzero((size > 0) & (differs[loads.node] | (profiles.loads is not None))).astype(
        np.int32
    )
    own_kva: Phasors = (
        np.outer(loads.kva[own], profiles.shape) if profiles.loads is None else profiles.loads[own]
    )
    own_kva = own_kva + rest[loads.node[own]] * (size[own] / total[loads.node[own]])[:, None]
    new = np.flatnonzero(differs & (total == 0))
    places = tuple(Place(node, circuit.wiring[node].whole) for node in new.tolist())
    generation = np.broadcast_to(profiles.generation, (len(circuit.generators.node), len(profiles.shape)))
    return Demand(profiles.shape, own, own_kva, generation, places, rest[new])


def _fitted(scenario: Scenario) -> Profiles:
    """For a base load that was given as arrays: the one shape that fits it best."""
    load_kw = scenario.feeder.load_kw
    shape = load_kw @ scenario.base_kw / (load_kw @ load_kw or 1)
    return Profiles(shape, shape[None])
