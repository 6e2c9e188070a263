"""The figure of how the rounds went."""

from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import BLUE, RED, decades, evenly, png, sampled
from spmds_py.model.checks import Floats
from spmds_py.results.result import Result

from .picture import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 2000


def convergence(result: Result) -> Picture | None:
    if not result.history:
        return None
    rounds = [result.history[index] for index in evenly(len(result.history), _MOST_ROUNDS)]
    numbers = [one.number for one in rounds]

    def series(field: str) -> Floats:
        return np.array([getattr(one, field) for one in rounds])

    def draw(figure: "Figure") -> None:
        (objective, voltage), (primal, dual) = figure.subplots(2, 2, sharex=True)
        last = rounds[-1].objective_kw2
        decades(objective, numbers, (np.abs(series("objective_kw2") - last) / (abs(last) or 1), ""))
        objective.set(title="Objective: distance from the last round's", ylabel="Share of the objective")
        voltage.plot(numbers, series("min_voltage_pu"), color=BLUE, marker="." if len(rounds) < 100 else "")
        voltage.axhline(result.scenario.feeder.v_min_pu, color=RED, ls="--", lw=1.2, label="Limit")
        voltage.set(title="Lowest voltage, linear", ylabel="Voltage (p.u.)")
        voltage.legend()
        decades(primal, numbers, (series("rate_change"), ""))
        primal.set(title="Primal: change in the rates", ylabel="2-norm (rates in [0, 1])", xlabel="Round")
        decades(dual, numbers, (series("multiplier_norm"), "Size"), (series("multiplier_change"), "Change"))
        dual.set(title="Dual: the limits' multipliers", ylabel="2-norm (kW² / p.u.²)", xlabel="Round")
        dual.locator_params("x", integer=True, min_n_ticks=1)

    caption = (
        f"This shows {sampled(len(rounds), len(result.history), 'rounds')}. "
        "A logarithmic axis leaves out a round whose value is zero."
    )
    return Picture("Convergence", caption, png(draw, height=6))
