"""Values for a new scenario on a user's feeder, with which its limits can be met."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np

from spmds_py.grid.state import State, ac_state
from spmds_py.model import Scenario
from spmds_py.model.feeder import DEFAULT_V_MAX_PU, DEFAULT_V_MIN_PU
from spmds_py.solving.solver import solve

_SCALES = (1.0, 0.8, 0.6, 0.4, 0.2)
_ROOM_PU, _ROOM = 0.005, 0.02  # what the base load must leave of the voltage, and of a rating
_TRIES = 6
_FEWER = 4  # times, at each try


@dataclass(frozen=True)
class Values:
    scale: float = 1.0
    share: float = 0.2
    generation: float = 1.0
    v_min_pu: float = DEFAULT_V_MIN_PU
    v_max_pu: float = DEFAULT_V_MAX_PU
    ratings: bool = True


def fitted(scenario_with: Callable[[Values], Scenario], generated: bool) -> tuple[Values, bool]:
    """The values, and whether a solve with them met every limit.

    The load gives way first, then a generated fleet, and the limits only where that is not enough.
    """
    scenario = scenario_with(Values())
    values, homes = _for_base_load(scenario), len(scenario.fleet) / Values.share
    for attempt in range(1, _TRIES + 1):
        result = solve(scenario if values == Values() else scenario_with(values))
        if result.limits_met or attempt == _TRIES:
            break
        if generated and attempt < 3 and values.share * homes >= 2 * _FEWER:
            values = replace(values, share=values.share / _FEWER)
        elif "voltage" in result.unmet and result.min_ac_voltage_pu is not None:
            values = _widened(values, result.ac)
        elif "line" in result.unmet and scenario.feeder.imported and attempt > 2:
            values = replace(values, ratings=False)
        else:
            values = replace(values, scale=values.scale / 2)
    return values, result.limits_met


def _for_base_load(scenario: Scenario) -> Values:
    feeder, gross_kw = scenario.feeder, scenario.feeder.gross_kva.real.sum()
    shape = (scenario.base_kw.sum(0) + gross_kw - feeder.load_kw.sum()) / (gross_kw or 1)

    def base(values: Values) -> State:
        one = Scenario.from_shape(
            feeder, scenario.fleet, scenario.horizon, values.scale * shape, generation=values.generation
        )
        return ac_state(one, np.zeros((len(one.places or feeder.buses), len(shape))))

    def carries(state: State) -> bool:
        return not np.isnan(state.lowest_pu).any() and (state.most_loading or 0) < 1 - _ROOM

    start, dark = Values(), Values(generation=0.0)
    if feeder.generators:
        own = base(start)  # a generator on one phase can also lower another
        least = min(start.v_min_pu + _ROOM_PU, base(dark).lowest_pu.min())
        if not (carries(own) and own.highest_pu.max() < start.v_max_pu) or own.lowest_pu.min() < least:
            start = dark
    tried = {}
    for values in (replace(start, scale=scale) for scale in _SCALES):
        tried[values] = state = base(values)
        if carries(state) and state.lowest_pu.min() > values.v_min_pu + _ROOM_PU:
            return _widened(values, state)
    for (
        values,
        state,
    ) in tried.items():  # no lighter load mends the voltage, so keep as much as can be carried
        if carries(state):
            return _widened(values, state)
    solved = [values for values, state in tried.items() if not np.isnan(state.lowest_pu).any()]
    return replace(_widened(solved[0], tried[solved[0]]), ratings=not feeder.imported) if solved else start


def _widened(values: Values, state: State) -> Values:
    lowest, highest = state.lowest_pu.min() - _ROOM_PU, state.highest_pu.max() + _ROOM_PU
    return replace(
        values,
        v_min_pu=values.v_min_pu if lowest > values.v_min_pu else max(floor(100 * lowest), 1) / 100,
        v_max_pu=max(values.v_max_pu, ceil(100 * highest) / 100),
    )
