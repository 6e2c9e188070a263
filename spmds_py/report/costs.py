"""The per-charger cost table, and a figure of its main lines."""

from contextlib import suppress
from typing import TYPE_CHECKING

from spmds_py.canvas import BLUE, bars, panels
from spmds_py.errors import InputError
from spmds_py.paper.grouping import Grouping
from spmds_py.profile import Profile, cost_table, profile, profile_sizes
from spmds_py.profile.profiler import count_chargers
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
    nodes, slots = scenario.feeder.n, scenario.horizon.slots
    if nodes <= _MOST_NODES and nodes * slots * len(scenario.fleet) <= _MOST_WORK:
        with suppress(InputError):  # the settings may suit only this run's method
            return profile(scenario, mcu=result.mcu)
    chargers, largest = count_chargers(scenario, grouping)
    return profile_sizes(
        nodes,
        min(len(grouping.subsets), nodes),
        slots,
        chargers=chargers,
        largest_group=largest,
        max_rows=scenario.settings.max_rows,
    )


def costs(result: Result, grouping: Grouping) -> Picture:
    measured = _quick_profile(result, grouping)
    layouts = [name + " (this run)" * (name == result.layout) for name in measured.layouts]

    def draw(figure: "Figure") -> None:
        values = {
            title: [getattr(cost, field) for cost in measured.layouts.values()]
            for field, title in _BARS.items()
        }
        bars(panels(figure, 1, 1, 1, sharey=True), layouts, values, BLUE)

    caption = "One charger under each layout, which is a way to hold the broadcast in its memory."
    if measured.scenario is None:
        caption += (
            " Buffers are exact. The rest is counted on made-up broadcasts of this scenario's sizes; "
            "spmds profile counts real runs."
        )
    title = "Cost for each charger"
    table = Table(title, " ".join([f"{heading(measured)}.", *notes(measured)]), cost_table(measured))
    return Picture(title, caption, draw, 2.2, 4.4, table)
