"""What passes between a coordinator and its chargers, and what the round loop asks of the chargers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from spmds_core.fleet import add_load
from spmds_core.grid.weighing import centre
from spmds_py.model.checks import Flags, Floats, Indices, Singles

WORD_BYTES = 4


@dataclass(frozen=True, eq=False)
class Sessions:
    """What each charger is started with: the arguments of the kernel's `init`, and its node."""

    nodes: int
    """How many nodes there are, the source included."""
    node: Indices
    max_kw: Floats
    need: Floats
    cap: Singles
    rho: float

    def node_kw(self, rates: Singles | Flags) -> Floats:
        """The load of `rates` (chargers, K) by node, with the bits of `Chargers.node_kw`."""
        node_kw = np.zeros((self.nodes, rates.shape[1]))
        add_load(rates, self.node, self.max_kw, node_kw)
        return node_kw


@dataclass(frozen=True, eq=False)
class Broadcast:
    """One round's message. A charger at node j prices slot t at `load[t] + coefficients[j] @ rows[:, t]`."""

    load: Singles
    """(1, K) for everyone, or (nodes, K) when each bus is sent its own summed price."""
    rows: Singles
    """(H, K)."""
    coefficients: Singles
    """(nodes, H). A charger is sent each of its own once, and keeps it."""
    alpha: Singles
    """Each charger's step size. It is the same object as last round's unless it or `tau` has changed."""
    tau: float
    shared_bytes: int
    """What is sent once for all."""
    private_bytes: int
    """What is sent to each charger alone: new coefficients and steps."""

    @property
    def heard_bytes(self) -> int:
        """How much of `shared_bytes` one charger must receive."""
        return self.load[0].nbytes if len(self.load) > 1 else self.shared_bytes

    def load_at(self, node: int) -> Singles:
        return self.load[node if len(self.load) > 1 else 0]


class Chargers(Protocol):
    """A fleet that runs the kernel. Arrays go by charger, in the order of the sessions."""

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        """Update those `listening` (default all). Returns each one's `Status`; NOT_READY for the rest."""

    def reboot(self, chosen: Flags) -> None:
        """Run `init` again on the chosen chargers. They get their step size again at their next update."""

    def rates(self) -> Singles:
        """A copy of the schedules, (chargers, K)."""

    def node_kw(self) -> Floats:
        """The charging load, (nodes, K): `float32(max_kw) * rate`, added in float64 in charger order."""

    def update_seconds(self) -> Floats | float:
        """An estimate of how long the last update took on each charger's own clock."""


class Uploads(Protocol):
    """The schedules as the coordinator last heard them."""

    heard_kw: Floats
    """The charging load, (nodes, K). A new array each round."""

    def heard_rates(self) -> Singles:
        """(chargers, K), to be read at once and not kept."""


def centred(price: Floats) -> Singles:
    """Each row less its lowest price. A constant moves no schedule, and float32 has more digits near zero."""
    singles = np.empty(price.shape, np.float32)
    centre(price, singles)
    return singles
