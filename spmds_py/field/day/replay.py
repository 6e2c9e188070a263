"""The worst instant of each slot, from the chargers' outputs alone. The controller has no say here."""

from collections.abc import Iterator

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.grid.state import State, ac_state, linear_state
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats


def changes_kw(setpoints: Floats) -> Floats:
    """By how much each row of `setpoints` changes its charger's power."""
    order = np.argsort(setpoints[:, 1], kind="stable")
    charger, kw, change = setpoints[order, 1], setpoints[order, 3], np.empty(len(order))
    change[order] = kw - np.where(np.diff(charger, prepend=-1) == 0, np.roll(kw, 1), 0)
    return change


def instants(scenario: Scenario, setpoints: Floats) -> Iterator[Floats]:
    """Loads, (places, slots), that hold one instant of each slot. Together they hold every one."""
    slots, seconds = scenario.horizon.slots, setpoints[:, 0]
    node, change = scenario.place[setpoints[:, 1].astype(int)], changes_kw(setpoints)
    edges = 60 * scenario.horizon.edges
    load = np.zeros((len(scenario.places or scenario.base_kw), slots + 1))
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


def extremes(scenario: Scenario, setpoints: Floats) -> State:
    """Each bus and line at its worst in each slot. A feeder that goes by phase is judged in its AC flow."""
    if scenario.places is None:
        states = (linear_state(scenario, load) for load in instants(scenario, setpoints))
    else:
        states = (ac_state(scenario, load) for load in _most_telling(scenario, setpoints))
    worst = next(states)
    for state in states:
        lowest_pu = np.minimum(worst.lowest_pu, state.lowest_pu)  # a flow with no solution stays so
        worst = State(
            lowest_pu, np.fmax(worst.highest_pu, state.highest_pu), np.fmax(worst.loading, state.loading)
        )
    return worst


def _most_telling(scenario: Scenario, setpoints: Floats) -> Floats:
    """An AC flow for every instant would take too long. These four of each slot have the most load,
    the least, and the least room left on a rating and on a voltage."""
    limits, slots = Problem.of(scenario), scenario.horizon.slots
    is_line, room = limits.network.is_line[:, None], np.maximum(limits.room, limits.tolerance[:, None])
    best, loads = np.full((4, slots), -np.inf), np.zeros((4, limits.network.nodes, slots))
    for load in instants(scenario, setpoints):
        used, total = limits.network.apply(load) / room, load.sum(0)
        scores = np.array(
            [total, -total, *(used.max(0, initial=0, where=rows) for rows in (is_line, ~is_line))]
        )
        best, loads = np.maximum(best, scores), np.where((scores > best)[:, None], load, loads)
    return loads
