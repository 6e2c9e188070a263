"""A scenario as the coordinator sees it.

    minimise    1/2 |base + sum_i p_i u_i|^2 + rho/2 sum_i |u_i|^2
    subject to  0 <= u_i <= cap_i,   sum_t u_i[t] = need_i,   floor <= G z <= room

`z` is the charging load by node and slot, and G is the `network`. Each charger keeps to its own cap and
need, so those are not here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmds_core.grid.weighing import worst_excess
from spmds_py.grid.network import Matrix, Tree
from spmds_py.grid.tree_rows import Limits, tree_limits
from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats

from .chargers.sessions import Sessions
from .protocol import Census

_LEAST_MEAN_KW = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    census: Census
    network: Tree | Matrix
    base: Floats
    """The total base load, one value a slot."""
    headroom: Floats
    """(rows, slots): what the base load leaves of each limit. Negative where it breaks one."""
    tolerance: Floats
    """How far each row may pass its limit and still count as met."""
    rho: float
    footroom: Floats | None = None
    """The least that each row's effect may be, if any. Positive where cars are needed to absorb power."""
    priority: Floats | None = None
    """A price for each slot, from 0 to 1, whose cost is to be least before the load is made flat."""
    weight: float = 0.0
    """The rounds minimise the objective plus this many kW times that cost."""
    eased: bool = False
    """Whether the limits were eased to the edge of what is possible."""

    @classmethod
    def of(cls, scenario: Scenario, census: Census | None = None, limits: Limits | None = None) -> "Problem":
        """By default a balanced feeder has its linear limits, and any other has rows to grant power by."""
        if limits is None and scenario.places is not None:
            from spmds_py.grid.safe_rows import safe_limits

            limits = safe_limits(scenario)
        network, headroom, footroom, tolerance = limits or tree_limits(scenario)
        census, rho = census or Sessions.of(scenario).census(), scenario.settings.rho
        return cls(
            census, network, scenario.total_base_kw, headroom, tolerance, rho, footroom, _cost_first(scenario)
        )

    @cached_property
    def room(self) -> Floats:
        """What charging may use. Where the base load breaks a limit, charging may not add to it."""
        return self.headroom if self.headroom.min(initial=0) >= 0 else np.maximum(self.headroom, 0)

    @cached_property
    def floor(self) -> Floats:
        """The least that charging must do, or one row of minus infinity if nothing is asked of it.

        Where all the cars together could not mend what the base load breaks, it is all that they can do.
        """
        if self.footroom is None or (isinstance(self.network, Tree) and self.footroom.max() <= 0):
            return np.full((1, len(self.base)), -np.inf)
        return np.minimum(self.footroom, self.reach)

    @cached_property
    def reach(self) -> Floats:
        """(rows, slots): the most that charging could do, with every car at full power."""
        return np.minimum(self.network.most_effect(self.census.plugged_kw), self.room)

    @cached_property
    def broken_by_base(self) -> Flags:
        """(rows, slots): the limits that the base load breaks, and that no charging could mend."""
        broken = self.headroom < -self.tolerance[:, None]
        return (
            broken
            if self.footroom is None
            else broken | (self.footroom > self.reach + self.tolerance[:, None])
        )

    @cached_property
    def priced_base(self) -> Floats:
        """What a kW costs in each slot before any charging, less a constant that would only cost digits."""
        price = self.base if self.priority is None else self.base + self.weight * self.priority
        return price - price.min()

    @cached_property
    def mean_kw(self) -> float:
        """The fleet's mean charging power."""
        return max(self.census.need_kw / (len(self.base) - self.census.spill), _LEAST_MEAN_KW)

    def excess(self, effect: Floats) -> float:
        """The most that `G z` passes any limit by, in tolerances. Up to 1, the limits hold."""
        return worst_excess(effect, self.floor, self._allowed, self.tolerance)

    @cached_property
    def _allowed(self) -> Floats:
        if self.room is self.headroom:
            return self.headroom
        tolerance = self.tolerance[:, None]
        return np.where(self.headroom < -tolerance, 0, np.maximum(self.headroom, -0.9 * tolerance))

    def load_price(self, charging_kw: Floats) -> Floats:
        """What a kW costs, limits aside, under this total charging load."""
        price = self.priced_base + charging_kw
        price[-1] -= self.census.spill * charging_kw[-1]
        return price

    def objective(self, charging_kw: Floats, squares: float) -> float:
        """For this total charging load, and this sum of every rate's square. A spill slot has no load."""
        total = (self.base + charging_kw)[: len(self.base) - self.census.spill]
        return (float(total @ total) + self.rho * squares) / 2


def _cost_first(scenario: Scenario) -> Floats | None:
    """Under one price for all slots, every schedule costs the same."""
    price = scenario.price
    if scenario.settings.objective != "cost" or price is None or not np.ptp(price):
        return None
    return (price - price.min()) / np.ptp(price)
