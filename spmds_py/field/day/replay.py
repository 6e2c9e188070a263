"""The worst instant of each slot, from the chargers' outputs alone. The controller has no say here."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spmds_py.grid.power_flow import line_flows, linear_voltage_pu
from spmds_py.grid.ratings import loading
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats


class Extremes(NamedTuple):
    """The arrays are (nodes, slots)."""

    lowest_pu: Floats
    loading: Floats
    """The most that the line to each bus carries, over its limit. NaN where it has none."""


def changes_kw(setpoints: Floats) -> Floats:
    """By how much each row of `setpoints` changes its charger's power."""
    order = np.argsort(setpoints[:, 1], kind="stable")
    charger, kw, change = setpoints[order, 1], setpoints[order, 3], np.empty(len(order))
    change[order] = kw - np.where(np.diff(charger, prepend=-1) == 0, np.roll(kw, 1), 0)
    return change


def instants(scenario: Scenario, setpoints: Floats) -> Iterator[Floats]:
    """Loads, (nodes, slots), that hold one instant of each slot. Together they hold every one."""
    slots, seconds = scenario.horizon.slots, setpoints[:, 0]
    node, change = scenario.node[setpoints[:, 1].astype(int)], changes_kw(setpoints)
    edges = 60 * scenario.horizon.edges
    load = np.zeros((scenario.feeder.n + 1, slots + 1))
    np.add.at(load, (node, edges.searchsorted(seconds - 1e-6)), change)
    load = load.cumsum(1)[:, :slots]
    yield load.clip(0)

    slot = edges.searchsorted(seconds + 1e-6) - 1
    rows = np.flatnonzero((slot < slots) & (seconds > edges[slot] + 1e-6))
    moment = np.unique(seconds[rows], return_inverse=True)[1]
    turn = moment - moment[slot[rows].searchsorted(slot[rows])]  # the first, second, ... of its slot
    for own in (rows[turn == each] for each in range(turn.max(initial=-1) + 1)):
        np.add.at(load, (node[own], slot[own]), change[own])
        yield load.clip(0)


def extremes(scenario: Scenario, setpoints: Floats) -> Extremes:
    feeder = scenario.feeder
    lowest, fullest = np.full((2, *scenario.base_kw.shape), np.nan)
    for load in instants(scenario, setpoints):
        kw = scenario.base_kw + load
        lowest = np.fmin(lowest, linear_voltage_pu(feeder, kw, scenario.base_kvar))
        fullest = np.fmax(fullest, loading(scenario, line_flows(feeder, kw + feeder.shunt_kw[:, None])))
    fullest[np.isinf(feeder.limit_kw)] = np.nan
    return Extremes(lowest, fullest)
