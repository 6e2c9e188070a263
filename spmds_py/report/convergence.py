"""The figure of how the rounds went."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import BLUE, decades, evenly, is_narrow, sampled
from spmds_py.model.checks import Floats
from spmds_py.results.result import Result

from .limits import draw_limit
from .picture import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROUNDS = 2000


def _series(result: Result, field: str) -> Floats:
    rounds = result.history
    return np.array([getattr(rounds[index], field) for index in evenly(len(rounds), _MOST_ROUNDS)])


def draw_convergence(axes: "Axes", result: Result) -> None:
    objective = _series(result, "objective_kw2")
    decades(
        axes, _series(result, "number"), (np.abs(objective - objective[-1]) / (abs(objective[-1]) or 1), "")
    )
    axes.set(title="Objective: distance from the last", ylabel="Share of the objective", xlabel="Round")
    axes.locator_params("x", integer=True, min_n_ticks=1)


def convergence(result: Result) -> Picture | None:
    if not result.history:
        return None
    series = partial(_series, result)
    numbers = series("number")

    def draw(figure: "Figure") -> None:
        objective, voltage, primal, dual = figure.subplots(
            *(4, 1) if is_narrow(figure) else (2, 2), sharex=True
        ).flat
        draw_convergence(objective, result)
        voltage.plot(numbers, series("min_voltage_pu"), color=BLUE, marker="." if len(numbers) < 100 else "")
        draw_limit(voltage, result.scenario.feeder.v_min_pu, "Limit")
        voltage.set(title="Lowest voltage, linear", ylabel="Voltage (p.u.)")
        voltage.legend()
        decades(primal, numbers, (series("rate_change"), ""))
        primal.set(title="Primal: change in the rates", ylabel="2-norm (rates in [0, 1])")
        decades(dual, numbers, (series("multiplier_norm"), "Size"), (series("multiplier_change"), "Change"))
        dual.set(title="Dual: the limits' multipliers", ylabel="2-norm (kW² / p.u.²)")
        for axes in figure.axes:
            axes.set_xlabel("Round" if axes.get_subplotspec().is_last_row() else "")  # type: ignore[union-attr]

    caption = (
        "In a round, the coordinator broadcasts prices and each charger answers with its schedule. "
        f"This shows {sampled(len(numbers), len(result.history), 'rounds')}. "
        "A logarithmic axis leaves out a round whose value is zero."
    )
    return Picture("Convergence", caption, draw, 6, 9)
