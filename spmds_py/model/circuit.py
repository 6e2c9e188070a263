"""A network conductor by conductor, which can run its own AC power flow.

Whatever has a limit is a *gauge*: a voltage in per unit, or a current over its rating. Each is a phasor that
is linear in the conductors' voltages, so one treatment serves every kind of network.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Floats, Indices
from .phases import Place, Wiring

Phasors = NDArray[np.complex128]
EARTH = -1
"""In place of a conductor's number."""


@dataclass(frozen=True, eq=False)
class Powers:
    """Loads or generators, with each one's node and its kW + j kvar."""

    node: Indices = field(default_factory=lambda: np.zeros(0, np.int32))
    kva: Phasors = field(default_factory=lambda: np.zeros(0, complex))

    def by_node(self, kva: Phasors, nodes: int) -> Phasors:
        """`kva`, which has a row for each of these, summed by node."""
        sums = np.zeros((nodes, kva.shape[1]), complex)
        np.add.at(sums, self.node, kva)
        return sums


@dataclass(frozen=True, eq=False)
class Profiles:
    """How a feeder's loads and generators vary from slot to slot."""

    shape: Floats
    """A factor on every load."""
    generation: Floats
    """A factor on the generators: one row for all, or a row each."""
    loads: Phasors | None = None
    """In place of `shape`: kW + j kvar for each of a circuit's loads."""

    def drawn(self, load_kva: Phasors, loads: Powers, generators: Powers) -> Phasors:
        """(nodes, slots), from `load_kva`, each node's load before generation."""
        nodes = len(load_kva)
        kva = np.outer(load_kva, self.shape) if self.loads is None else loads.by_node(self.loads, nodes)
        return kva - generators.by_node(generators.kva[:, None] * self.generation, nodes)


@dataclass(frozen=True, eq=False)
class Demand:
    """What a circuit is to carry in each slot."""

    shape: Floats
    """A factor on the circuit's loads."""
    own: Indices
    own_kva: Phasors
    """The loads that draw something else instead, and what that is."""
    generation: Floats
    """(generators, slots): a factor on each."""
    places: tuple[Place, ...]
    place_kva: Phasors
    """Further loads of constant power, such as cars. A place may come more than once."""


@dataclass(frozen=True, eq=False)
class Gauges:
    """The voltages come first, and then the ratings."""

    matrix: Any
    """Sparse, (gauges, conductors): takes the conductors' voltages to the gauges' values."""
    node: Indices
    """The bus of a voltage, or the far end of what is rated."""
    phase: Indices
    """1, 2 or 3; 0 for a neutral, or for all phases together."""
    parts: tuple[str, ...]
    """For each rating, the name of its line, transformer or switch."""

    @property
    def voltages(self) -> int:
        return len(self.node) - len(self.parts)


class Flow(NamedTuple):
    """A column a slot, which is NaN where the flow has no solution."""

    volts: Phasors
    """By conductor."""
    values: Phasors
    """By gauge."""


@dataclass(frozen=True, eq=False)
class Circuit(ABC):
    """Nodes are those of the `Feeder` that it belongs to. Its units of voltage and current are its own."""

    tool: str
    """Whose power flow this is, in words."""
    admittance: Any
    """Sparse, (conductors, conductors), with the sources shorted and without the loads."""
    volts: Phasors
    """Each conductor's voltage in a typical state."""
    kw: float
    """One kW as a product of its voltage and current."""
    conductors: Indices
    """(nodes, 4): each bus's neutral and its phases 1, 2 and 3."""
    wiring: tuple[Wiring, ...]
    gauges: Gauges
    load_kva: Phasors
    """Each node's load, all of which follows a `Demand`'s shape."""
    loads: Powers
    """Those of them that can also be set one by one."""
    generators: Powers
    balanced: bool
    """Whether one conductor stands for all three phases."""
    controlled: bool
    """Whether regulators or other controls act, so that a slot's flow depends on those before it."""

    @property
    def counts_loads(self) -> bool:
        """Whether its flow depends on how many loads a bus has, and not only on their power."""
        return False

    @property
    def has_raw_start(self) -> bool:
        """Whether the model leaves its controls elsewhere than they settle at its own load."""
        return False

    @abstractmethod
    def flow(self, demand: Demand, raw_start: bool = False) -> Flow:
        """Solve the slots in order. The controls start from the solved model, or as the model leaves them."""

    def replay_files(self, demand: Demand, names: Sequence[str], slot_minutes: float) -> dict[str, str]:
        """Files with which its tool runs `demand`, by name. `names` has one for each place."""
        return {}

    def own_profiles(self, edges_hours: Floats, yearly: bool) -> Profiles | None:
        """The means of the model's own shapes between these hours of a day or a year, if it has any."""
        return None
