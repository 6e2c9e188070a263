"""Figures of the traffic problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import BLACK, decades, legend_below
from spmds_py.model.checks import Floats
from spmds_py.paper.general import CoupledResult

from .picture import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def traffic_pictures(optimum: Floats, results: Mapping[str, CoupledResult]) -> dict[str, Picture]:
    """The paper's two figures: each method's error, and each user's rate, by iteration."""

    def errors(figure: "Figure") -> None:
        axes = figure.subplots()
        curves = [(np.linalg.norm(one.path - optimum, axis=1), name.upper()) for name, one in results.items()]
        decades(axes, np.arange(len(curves[0][0])), *curves)
        axes.set(title="Traffic problem: distance from the optimum", xlabel="Iteration", ylabel="‖x − x*‖₂")  # noqa: RUF001

    def rates(figure: "Figure") -> None:
        panels = figure.subplots(1, len(results), sharey=True)
        for axes, (name, one) in zip(panels, results.items(), strict=True):
            axes.plot(one.path, label=[f"x{user + 1}" for user in range(len(optimum))])
            axes.hlines(optimum, 0, one.rounds, BLACK, ":", lw=1, label="Optimum")
            axes.set(title=name.upper(), xlabel="Iteration")
        panels[0].set_ylabel("Rate (share of a link's capacity)")
        legend_below(panels[0], len(optimum) + 1)

    return {
        "traffic_error": Picture("Distance from the optimum", "", errors),
        "traffic_rates": Picture("Rates", "", rates),
    }
