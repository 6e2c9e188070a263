"""Figures of how the rounds went, for charging and for the traffic problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.general import CoupledResult
from spmds_py.model.checks import Floats

from .canvas import BLACK, BLUE, RED, colour, legend_below, plain_numbers, png
from .picture import Picture, evenly, sampled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spmds_py.result import Result

_MOST_ROUNDS = 2000


def _decades(axes: "Axes", numbers: ArrayLike, *curves: tuple[Floats, str]) -> None:
    """Named curves on a logarithmic axis, which leaves out their zeros."""
    if not any((values > 0).any() for values, _ in curves):
        axes.text(0.5, 0.5, "zero in every round", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    for index, (values, name) in enumerate(curves):
        marker = "." if len(values) < 100 else ""
        axes.semilogy(
            numbers, np.where(values > 0, values, np.nan), marker=marker, color=colour(index), label=name
        )
    plain_numbers(axes.yaxis)
    if len(curves) > 1:
        axes.legend()


def convergence(result: "Result") -> Picture | None:
    if not result.history:
        return None
    rounds = [result.history[index] for index in evenly(len(result.history), _MOST_ROUNDS)]
    numbers = [one.number for one in rounds]

    def series(field: str) -> Floats:
        return np.array([getattr(one, field) for one in rounds])

    def draw(figure: "Figure") -> None:
        (objective, voltage), (primal, dual) = figure.subplots(2, 2, sharex=True)
        last = rounds[-1].objective_kw2
        _decades(objective, numbers, (np.abs(series("objective_kw2") - last) / (abs(last) or 1), ""))
        objective.set(title="Objective: distance from the last round's", ylabel="Share of the objective")
        voltage.plot(numbers, series("min_voltage_pu"), color=BLUE, marker="." if len(rounds) < 100 else "")
        voltage.axhline(result.scenario.feeder.v_min_pu, color=RED, ls="--", lw=1.2, label="Limit")
        voltage.set(title="Lowest voltage, linear", ylabel="Voltage (p.u.)")
        voltage.legend()
        _decades(primal, numbers, (series("rate_change"), ""))
        primal.set(title="Primal: change in the rates", ylabel="2-norm (rates in [0, 1])", xlabel="Round")
        _decades(dual, numbers, (series("multiplier_norm"), "Size"), (series("multiplier_change"), "Change"))
        dual.set(title="Dual: the limits' multipliers", ylabel="2-norm (kW² / p.u.²)", xlabel="Round")
        dual.locator_params("x", integer=True, min_n_ticks=1)

    caption = (
        f"This shows {sampled(len(rounds), len(result.history), 'rounds')}. "
        "A logarithmic axis leaves out a round whose value is zero."
    )
    return Picture("Convergence", caption, png(draw, height=6))


def traffic_files(optimum: Floats, results: Mapping[str, CoupledResult]) -> dict[str, bytes]:
    """The paper's two figures: each method's error, and each user's rate, by iteration."""

    def errors(figure: "Figure") -> None:
        axes = figure.subplots()
        curves = [(np.linalg.norm(one.path - optimum, axis=1), name.upper()) for name, one in results.items()]
        _decades(axes, np.arange(len(curves[0][0])), *curves)
        axes.set(title="Traffic problem: distance from the optimum", xlabel="Iteration", ylabel="‖x − x*‖₂")  # noqa: RUF001

    def rates(figure: "Figure") -> None:
        panels = figure.subplots(1, len(results), sharey=True)
        for axes, (name, one) in zip(panels, results.items(), strict=True):
            axes.plot(one.path, label=[f"x{user + 1}" for user in range(len(optimum))])
            axes.hlines(optimum, 0, one.rounds, BLACK, ":", lw=1, label="Optimum")
            axes.set(title=name.upper(), xlabel="Iteration")
        panels[0].set_ylabel("Rate (share of a link's capacity)")
        legend_below(panels[0], len(optimum) + 1)

    return {"traffic_error.png": png(errors, 8), "traffic_rates.png": png(rates)}
