"""The per-charger cost table, and a figure of its main lines."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import BLUE, png
from spmds_py.errors import InputError
from spmds_py.paper.grouping import Grouping
from spmds_py.profile import Profile, cost_table, profile, profile_sizes
from spmds_py.profile.table import heading, notes
from spmds_py.results.result import Result

from .picture import Picture, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A real profile runs SPDS, which holds nodes^2 coefficients and does this much work a round.
_MOST_NODES = 500
_MOST_WORK = 20_000_000
_BARS = {
    "buffer_bytes": "Buffers (bytes)",
    "flops": "FLOPs an update",
    "broadcast_bytes": "Received a round (bytes)",
}


def _quick_profile(result: Result, grouping: Grouping) -> Profile:
    """From real runs where those are quick and possible, and otherwise from the sizes."""
    scenario = result.scenario
    nodes, slots, chargers = scenario.feeder.n, scenario.horizon.slots, len(scenario.fleet)
    if nodes <= _MOST_NODES and nodes * slots * chargers <= _MOST_WORK:
        with suppress(InputError):  # the settings may suit only this run's method
            return profile(scenario, mcu=result.mcu)
    cars = np.bincount(grouping.group[scenario.node])
    return profile_sizes(
        nodes,
        min(len(grouping.subsets), nodes),
        slots,
        chargers=chargers,
        largest_group=int(cars.max()),
        max_rows=scenario.settings.max_rows,
    )


def costs(result: Result, grouping: Grouping) -> Picture:
    measured = _quick_profile(result, grouping)
    layouts = [name + " (this run)" * (name == result.layout) for name in measured.layouts]

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, len(_BARS), sharey=True)
        for axes, (field, title) in zip(panels, _BARS.items(), strict=True):
            values = [getattr(cost, field) for cost in measured.layouts.values()]
            bars = axes.barh(layouts, values, color=BLUE)
            axes.bar_label(bars, [f"{value:,}" for value in values], padding=4)
            axes.set(title=title, xticks=[], xlim=(0, 1.45 * max(values)))
            axes.spines["bottom"].set_visible(False)
            axes.grid(False)
        panels[0].invert_yaxis()

    caption = "One charger under each memory layout."
    if measured.scenario is None:
        caption += (
            " Buffers are exact. The rest is counted on made-up broadcasts of this scenario's sizes; "
            "spmds profile counts real runs."
        )
    title = "Cost for each charger"
    table = Table(title, " ".join([f"{heading(measured)}.", *notes(measured)]), cost_table(measured))
    return Picture(title, caption, png(draw, height=2.2), table)
