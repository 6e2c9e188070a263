"""A scenario as the mathematics sees it.

    minimise    1/2 |base + sum_i p_i u_i|^2 + rho/2 sum_i |u_i|^2
    subject to  0 <= u_i <= cap_i,   sum_t u_i[t] = need_i,   G z <= room

`z` is the charging load by node and slot, and G is the feeder's `Tree`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmds_core.grid.bound import least_fleet_cost
from spmds_core.grid.tree import transpose_limits, worst_excess
from spmds_core.grid.weighing import dot
from spmds_py.grid.network import Tree
from spmds_py.grid.power_flow import boost, drop_per_ohm_kw, line_flows, linear_squared_voltage
from spmds_py.grid.ratings import limits_kw
from spmds_py.model import Feeder, Scenario
from spmds_py.model.checks import Flags, Floats, Indices, Singles

from .protocol import Sessions

VOLTAGE_TOLERANCE_PU = 1e-5
LINE_TOLERANCE = 1e-5
"""Of the line's limit."""
_SURE_SHARE = 1 - 1e-6  # of a need. The rest may be the rounding of caps to float32, and proves nothing


def voltage_holds(feeder: Feeder, voltage_pu: Floats) -> bool:
    """False too if a voltage is NaN."""
    return bool(voltage_pu.min() >= feeder.v_min_pu - VOLTAGE_TOLERANCE_PU)


@dataclass(frozen=True, eq=False)
class Problem:
    sessions: Sessions
    tree: Tree
    base: Floats
    """The total base load, one value a slot."""
    headroom: Floats
    """(rows, slots): what the base load leaves of each limit. Negative where it breaks one."""
    tolerance: Floats
    """How far each row may pass its limit and still count as met."""
    constant: float = 0.0
    """Taken off the objective, where part of it is the same for every schedule."""
    eased: bool = False
    """Whether the limits were eased to the edge of what is possible."""
    least_gap: float = 0.0
    """No proof tighter than this is sought."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        feeder, fleet = scenario.feeder, scenario.fleet
        gain = boost(feeder)
        lines = feeder.order[np.isfinite(feeder.limit_kw[feeder.order])]
        weight = feeder.r_ohm * drop_per_ohm_kw(feeder) / gain
        tree = Tree(feeder.parent, feeder.order, weight, lines, 1.0, np.zeros((0, feeder.n + 1)))
        squared = linear_squared_voltage(feeder, scenario.base_kw, scenario.base_kvar)
        headroom = (squared - feeder.v_min_pu**2) / gain[:, None]
        tolerance = (feeder.v_min_pu**2 - (feeder.v_min_pu - VOLTAGE_TOLERANCE_PU) ** 2) / gain
        if len(lines):
            tree = tree._replace(line_weight=float(tree.depth().max()) or 1.0)
            flows = line_flows(feeder, scenario.base_kw + feeder.shunt_kw[:, None])[lines]
            limit_kw = limits_kw(scenario)[lines]
            headroom = np.vstack([headroom, tree.line_weight * (limit_kw - flows)])
            tolerance = np.append(tolerance, tree.line_weight * LINE_TOLERANCE * limit_kw.min(1))
        max_kw = fleet.max_kw.copy()  # to numba, a read-only array is another type
        sessions = Sessions(
            tree.nodes, scenario.node, max_kw, scenario.need, fleet.cap, scenario.settings.rho
        )
        return cls(sessions, tree, scenario.base_kw.sum(0) + feeder.shunt_kw.sum(), headroom, tolerance)

    @cached_property
    def room(self) -> Floats:
        """What charging may use. Where the base load breaks a limit, charging may not add to it."""
        return self.headroom if self.headroom.min() >= 0 else np.maximum(self.headroom, 0)

    @cached_property
    def broken_by_base(self) -> Flags:
        """(rows, slots): the limits that are not met even with no charging."""
        return self.headroom < -self.tolerance[:, None]

    def excess(self, node_kw: Floats) -> float:
        """The most that charging passes any limit by, in tolerances. Up to 1, the limits hold."""
        return worst_excess(self.tree, node_kw, self._allowed, self.tolerance, self._work)

    @cached_property
    def _allowed(self) -> Floats:
        if self.room is self.headroom:
            return self.headroom
        return np.where(self.broken_by_base, 0, np.maximum(self.headroom, -0.9 * self.tolerance[:, None]))

    def objective(self, node_kw: Floats, rates: Singles) -> float:
        total = self.base + node_kw.sum(0)
        return (dot(total, total) + self.sessions.rho * dot(rates, rates)) / 2 - self.constant

    def lower_bound(self, load: Floats, multipliers: Floats, slack: float) -> float:
        """The dual function, or at most `slack` less. No schedule that meets the limits does better."""
        cost = self._least_cost(load, multipliers, self.sessions.need, self.sessions.rho, slack)
        return dot(load, self.base - load / 2) - dot(multipliers, self.room) + cost - self.constant

    def least_effect(self, weights: Floats) -> float:
        """The least `weights . G z` that any schedule has, whatever the limits."""
        return self._least_cost(0.0, weights, self.sessions.need * _SURE_SHARE, 0.0, 0.0)

    def _least_cost(
        self, load: Floats | float, multipliers: Floats, need: Floats, rho: float, slack: float
    ) -> float:
        price = self._work
        price[:] = multipliers
        transpose_limits(self.tree, price)
        price += load
        s, ranking = self.sessions, np.empty(len(self.base), np.int32)
        return least_fleet_cost(price, self._by_node, s.node, s.max_kw, need, s.cap, rho, slack, ranking)

    @cached_property
    def _work(self) -> Floats:
        """Scratch. On a large feeder, fresh memory costs more than the sweep that uses it."""
        return np.empty(self.headroom.shape)

    @cached_property
    def _by_node(self) -> Indices:
        return np.argsort(self.sessions.node, kind="stable").astype(np.int32)
