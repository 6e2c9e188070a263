"""How a scenario is solved: the `[solver]` and `[faults]` tables of a scenario file."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from spmds_py.errors import InputError

from .checks import MAX_NODES, number, one_of, settle, whole

METHODS = ("active", "spmds", "spds", "rpds", "uncontrolled", "central")
GIVE_WAY = ("voltage", "energy")
OBJECTIVES = ("flat", "cost")


@dataclass(frozen=True)
class Settings:
    """Only `rho` and `objective` change the problem. `None` means automatic."""

    method: str = "active"
    rho: float = 1.0
    """The weight of the wear term, in kW^2 on rates in [0, 1]."""
    tolerance: float = 1e-5
    """The relative gap that proves a schedule optimal."""
    max_rounds: int = 1000
    give_way: str = "voltage"
    """What yields when no schedule meets every limit."""
    tighten_ac: bool = False
    """Hold a balanced table's limits in the full AC power flow too. Other feeders always do."""
    max_rows: int = 32
    """The coefficients that a charger has room for. Past that, `active` sends a price to each bus."""
    threads: int | None = None

    groups: int | None = None
    """SPMDS's r, the number of K-means groups. Not together with `group_buses`."""
    group_buses: Sequence[Sequence[str]] | None = None
    subsets: Sequence[Sequence[str]] | None = None
    """The buses whose voltage each group watches."""
    alpha: float | Sequence[float] | None = None
    """The primal step, for all or one a charger."""
    beta: float | Sequence[float] | None = None
    """The dual step, for all or one a group."""
    tau_primal: float = 0.98
    tau_dual: float | Sequence[float] = 0.98
    nu: float = 0.1
    """RPDS's regularisation."""
    lambda_max: float | None = None
    epsilon: float = 3e-3
    """The paper's methods stop when the limits hold and a round moves things by less than this."""

    objective: str = "flat"
    """`flat` fills the load's valley. `cost` finds the least cost, and the flattest load at that cost."""

    def __post_init__(self) -> None:
        one_of("solver method", self.method, METHODS)
        one_of("solver give_way", self.give_way, GIVE_WAY)
        one_of("solver objective", self.objective, OBJECTIVES)
        if not isinstance(self.tighten_ac, bool):
            raise InputError(f"solver tighten_ac: {self.tighten_ac!r} is not true or false")
        settle(
            self,
            rho=number("solver rho", self.rho),
            tolerance=number("solver tolerance", self.tolerance, 0, 1),
            max_rounds=whole("solver max_rounds", self.max_rounds, 1, 10_000_000),
            max_rows=whole("solver max_rows", self.max_rows, 0, MAX_NODES),
            tau_primal=number("solver tau_primal", self.tau_primal, 1e-3, 1),
            nu=number("solver nu", self.nu),
            epsilon=number("solver epsilon", self.epsilon),
        )
        for name, limit in (("threads", 1024), ("groups", MAX_NODES)):
            if getattr(self, name) is not None:
                whole(f"solver {name}", getattr(self, name), 1, limit)
        if self.lambda_max is not None:
            number("solver lambda_max", self.lambda_max, 0, np.inf, positive=True)
        for name, high in (("alpha", 1e9), ("beta", 1e30), ("tau_dual", 1.0)):
            given = getattr(self, name)
            for value in given if isinstance(given, list | tuple | np.ndarray) else [given]:
                if value is not None or name == "tau_dual":
                    number(f"solver {name}", value, 0, high, positive=True)
        for name in ("group_buses", "subsets"):
            if (given := getattr(self, name)) is not None:
                settle(self, **{name: _bus_lists(name, given)})
        if self.groups is not None and self.group_buses is not None:
            raise InputError("solver groups: give a number of groups or group_buses, not both")


def _bus_lists(name: str, lists: object) -> tuple[tuple[str, ...], ...]:
    if not (
        isinstance(lists, list | tuple) and lists and all(isinstance(b, list | tuple) and b for b in lists)
    ):
        raise InputError(f"solver {name}: expected one list of buses for each group")
    return tuple(tuple(map(str, buses)) for buses in lists)


@dataclass(frozen=True)
class Faults:
    """The link between the coordinator and the chargers. Chances are for one charger in one round."""

    loss: float = 0.0
    """The chance of missing the broadcast."""
    upload_loss: float = 0.0
    garble: float = 0.0
    """The chance that one value of the broadcast arrives as 32 random bits."""
    reboot: float = 0.0
    deadline_ms: float | None = None
    """How long the coordinator waits for uploads. `None` waits for the slowest."""
    bit_rate: float = 100_000.0
    latency_ms: float = 0.0
    """The mean of the exponential delay that each message meets."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("loss", "upload_loss", "garble", "reboot"):
            number(f"faults {name}", getattr(self, name), 0, 1)
        if self.deadline_ms is not None:
            number("faults deadline_ms", self.deadline_ms, positive=True)
        number("faults bit_rate", self.bit_rate, 0, 1e12, positive=True)
        number("faults latency_ms", self.latency_ms)
        whole("faults seed", self.seed, 0, 2**63 - 1)

    @property
    def simulated(self) -> bool:
        """Whether anything but the seed is set, so that there is a link to simulate."""
        return any(getattr(self, f.name) != f.default for f in fields(self) if f.name != "seed")
