"""A site's limits through time. They are worked out once, and each plan takes a window of them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.engine.problem import Problem
from spmds_py.grid.network import Matrix
from spmds_py.model import Fleet, Scenario
from spmds_py.model.checks import shaped


def worst_case(problem: Problem) -> Problem:
    """The limits with no credit for load that eases one, since a car may stop at any moment."""
    network = problem.network
    if isinstance(network, Matrix):
        network = replace(network, entries=np.maximum(network.entries, 0))
    return replace(problem, network=network, footroom=None)


def window(limits: Problem, first: int, slots: int | None = None) -> Problem:
    """So many slots from `first` on, or all that are left. Its census is for the caller to replace."""
    kept = np.s_[..., first : None if slots is None else first + slots]
    priority = None if limits.priority is None else limits.priority[kept].copy()
    return replace(
        limits, base=limits.base[kept].copy(), headroom=limits.headroom[kept].copy(), priority=priority
    )


def with_forecast(scenario: Scenario, base_kw: ArrayLike, base_kvar: ArrayLike | None) -> Scenario:
    kvar, shape = scenario.base_kvar if base_kvar is None else base_kvar, scenario.base_kw.shape
    return replace(
        scenario, base_kw=shaped("base_kw", base_kw, shape), base_kvar=shaped("base_kvar", kvar, shape)
    )


def with_charger(scenario: Scenario, bus: str, max_kw: float, phase: str | int | None) -> Scenario:
    """With one more charger, last, that wants nothing. The others keep their phases."""
    fleet = scenario.fleet
    return replace(
        scenario,
        fleet=Fleet.from_arrays(
            [*fleet.buses, bus],
            [*fleet.max_kw, max_kw],
            0,
            np.ones(scenario.horizon.slots),
            cars=list(map(str, [*fleet.car, fleet.car.max() + 1])),
            phase=[*(fleet.phases or [""] * len(fleet)), phase],
        ),
    )
