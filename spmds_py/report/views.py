"""A result for a notebook: its tables as data frames, and its figures on the user's own axes."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Horizon
from spmds_py.model.checks import one_of
from spmds_py.notebook import drawing_on, pandas
from spmds_py.results.result import Result
from spmds_py.results.tables import SERIES

from .convergence import draw_convergence
from .limits import draw_line_loading, draw_voltage
from .schedule import draw_load, draw_price, draw_rates, uncontrolled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWINGS: dict[str, Callable[["Axes", Result], None]] = {
    "load": lambda axes, result: draw_load(axes, result, uncontrolled(result)),
    "price": draw_price,
    "schedule": draw_rates,
    "voltage": lambda axes, result: draw_voltage(axes, result, uncontrolled(result)),
    "line_loading": lambda axes, result: draw_line_loading(axes, result, uncontrolled(result)),
    "history": draw_convergence,
}


def _needs_history(result: Result) -> None:
    if not result.history:
        raise InputError("this result has no history: solve with history=True, by a method that has rounds")


def _time_index(horizon: Horizon) -> Any:
    if horizon.dated:
        starts = pandas().DatetimeIndex([horizon.at(minutes) for minutes in horizon.edges[:-1]], name="time")
        return starts if horizon.zone else starts.tz_localize(None)
    return pandas().Index(horizon.labels, name="time")


def frame(result: Result, table: str) -> Any:
    one_of("table", table, (*SERIES, "history"))
    if table == "history":
        _needs_history(result)
        names = [one.name for one in fields(result.history[0]) if one.name != "total_kw"]
        rows = [[getattr(one, name) for name in names] for one in result.history]
        return pandas().DataFrame(rows, columns=names).set_index("number").rename_axis("round")
    horizon, series = result.scenario.horizon, SERIES[table](result)
    values = np.array(list(series.rows), float).reshape(-1, horizon.slots).T
    return pandas().DataFrame(values, _time_index(horizon), pandas().Index(series.names, name=series.things))


def plot(result: Result, ax: "Axes | None", kind: str) -> "Axes":
    one_of("kind", kind, _DRAWINGS)
    if kind == "history":
        _needs_history(result)
    if kind == "line_loading" and result.max_line_loading is None:
        raise InputError("no line of this feeder has a limit, so there is no loading to draw")
    with drawing_on(ax) as axes:
        _DRAWINGS[kind](axes, result)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return axes
