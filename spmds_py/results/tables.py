"""A result's tables through time. The CSV files and the data frames are both made from these."""

from collections.abc import Callable, Iterable, Sequence
from operator import mul
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spmds_py.model.checks import Floats

if TYPE_CHECKING:
    from .result import Result


class Series(NamedTuple):
    """For each of `names`, which are `things`, a row with a value for each slot."""

    things: str
    names: Sequence[str]
    rows: Iterable[Floats]


def _schedule(result: "Result") -> Series:
    fleet = result.scenario.fleet
    one_at_a_time = map(mul, fleet.max_kw, result.rates)  # a million cars' float64 would be large
    return Series("id", fleet.car_ids, result.schedule_kw if fleet.cars else one_at_a_time)


def _line_loading(result: "Result") -> Series:
    loading, buses = result.line_loading, result.scenario.feeder.buses
    limited = np.flatnonzero(~np.isnan(loading).all(1))
    return Series("line_to_bus", [buses[node] for node in limited], loading[limited])


SERIES: dict[str, Callable[["Result"], Series]] = {
    "schedule": _schedule,
    "voltage": lambda result: Series("bus", result.scenario.feeder.buses, result.voltage_pu),
    "ac_voltage": lambda result: Series("bus", result.scenario.feeder.buses, result.ac_voltage_pu),
    "line_loading": _line_loading,
}
