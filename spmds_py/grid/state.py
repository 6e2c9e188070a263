"""A feeder's voltages and loadings under some charging, and which limits they break."""

from typing import NamedTuple

import numpy as np

from spmds_py.model import Feeder, Scenario
from spmds_py.model.checks import Floats, Indices

from .ac import AcGrid
from .power_flow import dist_flow, line_flows, linear_voltage_pu
from .ratings import loading

VOLTAGE_TOLERANCE_PU = 1e-5
LINE_TOLERANCE = 1e-5
"""Of the line's limit."""


class State(NamedTuple):
    """Arrays are (nodes, slots), and NaN in a slot where the flow has no solution."""

    lowest_pu: Floats
    highest_pu: Floats
    """Of each bus's phases."""
    loading: Floats
    """The most that the line to each bus carries either way, over its limit. NaN too where it has none."""
    phases_pu: Floats | None = None
    """(2, 3, slots): the lowest and the highest voltage anywhere on each phase."""
    fullest: str | None = None
    """The name of what has the highest loading."""

    def excess(self, feeder: Feeder) -> dict[str, Floats]:
        """By bus and slot, how far it is too `low`, too `high` or too `full`. Up to 0, the limit holds."""
        return {
            "low": feeder.v_min_pu - VOLTAGE_TOLERANCE_PU - np.nan_to_num(self.lowest_pu),
            "high": np.nan_to_num(self.highest_pu) - feeder.v_max_pu - VOLTAGE_TOLERANCE_PU,
            "full": np.nan_to_num(self.loading) - 1 - LINE_TOLERANCE,
        }

    def unmet(self, feeder: Feeder) -> tuple[str, ...]:
        """Which of `voltage` and `line` it breaks."""
        low, high = feeder.v_min_pu - VOLTAGE_TOLERANCE_PU, feeder.v_max_pu + VOLTAGE_TOLERANCE_PU
        holds = low <= self.lowest_pu.min() and self.highest_pu.max() <= high
        return ("voltage",) * (not holds) + ("line",) * ((self.most_loading or 0) > 1 + LINE_TOLERANCE)

    @property
    def most_loading(self) -> float | None:
        most = np.fmax.reduce(self.loading if self.loading.strides[0] else self.loading[0], axis=None)
        return None if np.isnan(most) else float(most)


def linear_state(scenario: Scenario, node_kw: Floats) -> State:
    """A balanced feeder in the linear model."""
    feeder, kw = scenario.feeder, scenario.base_kw + node_kw
    voltage = linear_voltage_pu(feeder, kw, scenario.base_kvar)
    if np.isinf(feeder.limit_kw).all():
        return State(voltage, voltage, np.broadcast_to(np.nan, kw.shape))
    return State(voltage, voltage, loading(scenario, line_flows(feeder, kw + feeder.shunt_kw[:, None])))


def ac_state(scenario: Scenario, place_kw: Floats) -> State:
    """Any feeder in its AC flow. `place_kw` is the charging load, summed by `scenario.place`."""
    feeder = scenario.feeder
    if scenario.places is None:
        flow = dist_flow(feeder, scenario.base_kw + place_kw, scenario.base_kvar)
        if np.isinf(feeder.limit_kw).all():
            return State(flow.voltage_pu, flow.voltage_pu, np.broadcast_to(np.nan, place_kw.shape))
        return State(flow.voltage_pu, flow.voltage_pu, loading(scenario, flow.kw, flow))

    grid = AcGrid.of(scenario)
    gauges, nodes = grid.circuit.gauges, feeder.n + 1
    voltages, ratings = np.split(np.abs(grid.flow(place_kw).values), [gauges.voltages])
    at, phase = gauges.node[: gauges.voltages], gauges.phase[: gauges.voltages]
    lowest, highest = (_by_group(extreme, voltages, at, nodes) for extreme in (np.minimum, np.maximum))
    # A source's inner bus and a transformer's star point are no buses of the model. They show the next one.
    known = np.bincount(at, minlength=nodes) > 0
    for node in feeder.order[~known[feeder.parent[feeder.order]]][::-1]:
        lowest[feeder.parent[node]], highest[feeder.parent[node]] = lowest[node], highest[node]
    for node in feeder.order[~known[feeder.order] & np.isnan(lowest[feeder.order]).all(1)]:
        lowest[node], highest[node] = lowest[feeder.parent[node]], highest[feeder.parent[node]]
    phases = np.array([_by_group(extreme, voltages, phase, 4)[1:] for extreme in (np.minimum, np.maximum)])
    return State(
        lowest,
        highest,
        _by_group(np.maximum, ratings, gauges.node[gauges.voltages :], nodes),
        None if grid.circuit.balanced else phases,
        gauges.parts[np.nan_to_num(ratings).max(1).argmax()] if gauges.parts else None,
    )


def _by_group(extreme: np.ufunc, values: Floats, group: Indices, groups: int) -> Floats:
    order = np.argsort(group, kind="stable")
    present, first = np.unique(group[order], return_index=True)
    found = np.full((groups, values.shape[1]), np.nan)
    if len(present):
        found[present] = extreme.reduceat(values[order], first)
    return found
