"""A balanced feeder's limits as the rows of its tree: in the linear model, and as its AC flow leaves them."""

from typing import NamedTuple

import numpy as np

from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Indices

from .network import Matrix, Network, Tree
from .power_flow import boost, dist_flow, drop_per_ohm_kw, line_flows, linear_squared_voltage
from .ratings import limits_kw
from .state import LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU

ON_COLLAPSE = 0.3
"""So much of a voltage drop is taken as too much, in a slot where the AC flow has no solution."""


class Limits(NamedTuple):
    """`footroom <= network @ z <= headroom`, each row to within its `tolerance`."""

    network: Network
    headroom: Floats
    footroom: Floats | None
    tolerance: Floats

    @classmethod
    def none(cls, nodes: int, slots: int) -> "Limits":
        return cls(Matrix(np.zeros((0, nodes))), np.zeros((0, slots)), None, np.zeros(0))


class Measured(NamedTuple):
    """What an AC flow shows of each row, (rows, slots). Negative where the limit is broken."""

    network: Network
    up: Floats
    down: Floats
    """How much more, and how much less, its effect could be."""
    base_up: Floats
    """`up` with no car charging."""
    tolerance: Floats


def tree_limits(scenario: Scenario) -> Limits:
    """Charging only lowers these voltages and adds to these flows, so most scenarios need no footroom."""
    feeder = scenario.feeder
    gain, lines = boost(feeder), feeder.order[np.isfinite(feeder.limit_kw[feeder.order])]
    tree = Tree(feeder.parent, feeder.order, feeder.r_ohm * drop_per_ohm_kw(feeder) / gain, lines, 1.0)
    squared = linear_squared_voltage(feeder, scenario.base_kw, scenario.base_kvar)
    tolerance = (feeder.v_min_pu**2 - (feeder.v_min_pu - VOLTAGE_TOLERANCE_PU) ** 2) / gain
    flows = most = squared[:0]
    if len(lines):
        tree = tree._replace(line_weight=float(tree.depth().max()) or 1.0)
        flows = line_flows(feeder, scenario.base_kw + feeder.shunt_kw[:, None])[lines]
        most = limits_kw(scenario)[lines]
        tolerance = np.append(tolerance, tree.line_weight * LINE_TOLERANCE * most.min(1))
    exports = squared.max() > feeder.v_max_pu**2 or bool((flows < -most).any())
    footroom = -_room(tree, gain, feeder.v_max_pu**2 - squared, most + flows) if exports else None
    return Limits(tree, _room(tree, gain, squared - feeder.v_min_pu**2, most - flows), footroom, tolerance)


def _room(tree: Tree, gain: Floats, squared_pu: Floats, kw: Floats) -> Floats:
    squared_pu /= gain[:, None]
    return np.vstack([squared_pu, tree.line_weight * kw]) if len(kw) else squared_pu


class TreeRows:
    """Both the linear limits and those of the AC flow are to hold."""

    controlled = has_raw_start = False

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._linear = scenario, tree_limits(scenario)
        self._base_up = np.full_like(self._linear.headroom, -1)
        self._base_up = self.measure(np.zeros_like(scenario.base_kw)).up

    @property
    def node(self) -> Indices:
        """The bus that each row is named by."""
        assert isinstance(self._linear.network, Tree)
        return self._linear.network.row_nodes

    def measure(self, node_kw: Floats, raw_start: bool = False) -> Measured:
        scenario, feeder, (tree, headroom, footroom, tolerance) = (
            self._scenario,
            self._scenario.feeder,
            self._linear,
        )
        assert isinstance(tree, Tree)
        flow, gain = dist_flow(feeder, scenario.base_kw + node_kw, scenario.base_kvar), boost(feeder)
        squared, kw, most = flow.voltage_pu**2, flow.kw[tree.lines], limits_kw(scenario, flow)[tree.lines]
        up = _room(tree, gain, squared - feeder.v_min_pu**2, most - kw)
        down = _room(tree, gain, feeder.v_max_pu**2 - squared, most + kw)
        effect = tree.apply(node_kw)
        guess = np.where(
            tree.is_line[:, None],
            headroom - effect,
            np.minimum(self._base_up - effect, -ON_COLLAPSE * effect),
        )
        up = np.minimum(np.where(np.isnan(up), guess, up), headroom - effect)
        down = np.nan_to_num(down, nan=1) if footroom is None else np.fmin(down, effect - footroom)
        return Measured(tree, up, down, self._base_up, tolerance)
