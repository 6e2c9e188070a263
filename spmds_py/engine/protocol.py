"""All that passes between a coordinator and its chargers.

Down go `Terms` once, then a `Broadcast` each round and now and then a `Question`. Up come a `Census`, `Sums`
and `Findings`. Those three hold only sums over chargers, so anything on the way may add them up.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from spmds_core.grid.weighing import centre
from spmds_py.model.checks import Floats, Indices, Singles

WORD_BYTES = 4


@dataclass(frozen=True, eq=False)
class Census:
    """What a coordinator knows of the fleet."""

    chargers: Indices
    """How many each node has."""
    plugged_kw: Floats
    """(nodes, K): the sum of `max_kw` over those that are plugged in for any of the slot."""
    power_kw: Floats
    """The sum of `max_kw` at each node."""
    squares_kw2: float
    """The sum of `max_kw` squared."""
    need_kw: float
    """The sum of `max_kw * need`: what the fleet's load adds up to over the slots."""
    spill: bool = False
    """Whether the last slot is not a real one, but holds the energy that each car goes without."""

    def with_spill(self) -> "Census":
        return replace(self, plugged_kw=np.column_stack([self.plugged_kw, self.power_kw]), spill=True)


class Terms(NamedTuple):
    """What the chargers are told before the first round. Each starts from its flat schedule."""

    layout: str
    max_rows: int
    """The most rows that a broadcast will have."""
    rho: float
    spill: bool
    """Whether to add a slot whose cap is the charger's whole need."""


@dataclass(frozen=True, eq=False)
class Step:
    """The arguments of the kernel's `set_step`. A broadcast has the same object until they change."""

    stiffness: float = 0.0
    """One number for all, from which each charger finds `alpha = 1 / (max_kw stiffness + rho)` in float32."""
    alpha: Singles | None = None
    """Or else one a charger, as the paper's methods allow."""
    tau: float = 1.0

    def alphas(self, max_kw: Floats | Singles, rho: float) -> Singles:
        if self.alpha is not None:
            return self.alpha
        return np.reciprocal(
            max_kw.astype(np.float32) * np.float32(self.stiffness) + np.float32(rho), dtype=np.float32
        )


@dataclass(frozen=True, eq=False)
class Broadcast:
    """One round's message. A charger at node j prices slot t at `load[t] + coefficients[j] @ rows[:, t]`."""

    load: Singles
    """(1, K) for everyone, or (nodes, K) when each bus is sent its own summed price."""
    rows: Singles
    """(H, K)."""
    coefficients: Singles
    """(nodes, H). A charger is sent each of its own once, and keeps it."""
    step: Step
    shared_bytes: int
    """What is sent once for all."""
    private_bytes: int
    """What is sent to each charger alone: new coefficients, and any step of its own."""
    wants_free: bool = False
    """Whether the answer should have `Sums.free_kw`."""

    @classmethod
    def by_bus(
        cls,
        price: Floats,
        census: Census,
        step: Step,
        wants_free: bool = False,
        free_kw: Floats | None = None,
    ) -> "Broadcast":
        """Each bus that has chargers is sent its own row of `price`, with zero near its free slots' price."""
        load = centred(price, free_kw)
        size = int(np.count_nonzero(census.chargers)) * load[0].nbytes
        return cls(load, load[:0], np.zeros((len(load), 0), np.float32), step, size, 0, wants_free)

    @property
    def heard_bytes(self) -> int:
        """How much of `shared_bytes` one charger must receive."""
        return self.load[0].nbytes if len(self.load) > 1 else self.shared_bytes

    def load_at(self, node: int) -> Singles:
        return self.load[node if len(self.load) > 1 else 0]

    def rounding(self) -> float:
        """The most that float32 can put a charger's price out, in adding up the rows."""
        if not len(self.rows):
            return 0.0
        largest = self.load[0] + np.abs(self.coefficients).max(0) @ np.abs(self.rows)
        return float(((np.count_nonzero(self.rows, axis=0) + 4) * largest).max()) * 2.0**-24


class Question(NamedTuple):
    """Asks each charger for the kernel's `assess` at some prices. No schedule changes."""

    prices: Broadcast
    """Its step is not used."""
    wear: float
    error: float
    passes: int
    exact: bool = True
    """False if the answer will only steer the step, so that a load that is slightly stale will do."""


class Sums(NamedTuple):
    """The schedules as they were last heard. The arrays are (nodes, K), and new each round."""

    load_kw: Floats
    free_kw: Floats | None = None
    """The sum of `max_kw` over the chargers whose rate is above zero and below its cap."""
    answered: float = 1.0
    """The share of the fleet that answered this round."""


class Findings(NamedTuple):
    """The answer to a `Question`, from every charger."""

    load_kw: Floats
    """Of the very schedules that were assessed."""
    regret: float
    squares: float
    """Of the rates."""
    exact: bool = True
    """False if the load is only roughly known, as it may be unless the question was `exact`."""


class FarEnd(Protocol):
    """The chargers, as the round loop reaches them. It pauses before each `exchange` and `assess`."""

    sums: Sums
    """The latest; at first, those of the starting schedules."""

    def exchange(self, broadcast: Broadcast) -> Sums: ...

    def assess(self, question: Question) -> Findings | None:
        """`None` unless every charger answered."""

    def all_have_answered(self) -> bool:
        """Whether every charger has been heard from since this last said so."""

    def rates(self) -> Singles:
        """(chargers, K), for a result, and for the paper's stopping rule. `active` never asks."""


def centred(price: Floats, weights: Floats | None = None) -> Singles:
    """Each row less a constant. That moves no schedule, and float32 has more digits near zero."""
    singles = np.empty(price.shape, np.float32)
    centre(price, price[:0] if weights is None else weights, singles)
    return singles
