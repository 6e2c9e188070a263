"""What the chargers know and the coordinator does not, and what a simulation asks of them."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from spmds_core.fleet import add_free_power, add_load, add_plugged_power
from spmds_py.engine.protocol import Broadcast, Census, Question, Terms
from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats, Indices, Singles


@dataclass(frozen=True, eq=False)
class Sessions:
    """What each charger is started with: the arguments of the kernel's `init`, and its node."""

    nodes: int
    """How many nodes there are: the buses with the source, or with phases the scenario's `places`."""
    node: Indices
    max_kw: Floats
    need: Floats
    cap: Singles
    rho: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Sessions":
        fleet = scenario.fleet
        max_kw = fleet.max_kw.copy()  # to numba, a read-only array is another type
        return cls(
            len(scenario.places or scenario.feeder.buses),
            scenario.place,
            max_kw,
            scenario.need,
            fleet.cap,
            scenario.settings.rho,
        )

    def on(self, terms: Terms) -> "Sessions":
        cap = np.column_stack([self.cap, self.need.astype(np.float32)]) if terms.spill else self.cap
        return Sessions(self.nodes, self.node, self.max_kw, self.need, cap, terms.rho)

    def held_to(self, cap: Singles) -> "Sessions":
        """The sessions whose only schedule is `cap`."""
        return replace(self, cap=cap, need=cap.sum(1, dtype=np.float64))

    def census(self) -> Census:
        plugged_kw, (chargers, power_kw) = (
            np.zeros((self.nodes, self.cap.shape[1])),
            np.zeros((2, self.nodes)),
        )
        sums = add_plugged_power(self.cap, self.node, self.max_kw, self.need, plugged_kw, chargers, power_kw)
        return Census(chargers.astype(np.int32), plugged_kw, power_kw, *sums)

    def node_kw(self, rates: Singles, free: bool = False) -> Floats:
        """`Chargers.node_kw`, bit for bit, for chargers that hold `rates` (chargers, K)."""
        node_kw = np.zeros((self.nodes, rates.shape[1]))
        if free:
            add_free_power(rates, self.cap, self.node, self.max_kw, node_kw)
        else:
            add_load(rates, self.node, self.max_kw, node_kw)
        return node_kw


class Chargers(Protocol):
    """A fleet that runs the kernel. Arrays go by charger, in the order of the sessions."""

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        """Update those `listening` (default all). Returns each one's `Status`; NOT_READY for the rest."""

    def assess(self, question: Question) -> Singles:
        """The kernel's `assess`: (2, chargers), each one's regret and the sum of its rates' squares."""

    def reboot(self, chosen: Flags) -> None:
        """Run `init` again on the chosen chargers. They get their step size again at their next update."""

    def rates(self) -> Singles:
        """A copy of the schedules, (chargers, K)."""

    def node_kw(self, free: bool = False) -> Floats:
        """The charging load, (nodes, K): `float32(max_kw) * rate`, added in float64 in charger order.

        With `free`, it is `Sums.free_kw`.
        """

    def update_seconds(self) -> Floats | float:
        """An estimate of how long the last update took on each charger's own clock."""
