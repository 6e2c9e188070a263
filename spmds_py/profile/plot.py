"""One charger's cost against the number of groups r, of nodes n and of slots K."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from firmware_sim.counting.costs import cost_model
from firmware_sim.counting.meter import Count
from firmware_sim.layouts import buffer_bytes
from spmds_py.canvas import render
from spmds_py.paper.grouping import subset_size

from .figures import Profile
from .flops import kernel_flops
from .table import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = {"full": "C5-", "reduced": "C0-", "streamed": "C4--", "active": "C2-"}
_POINTS = 12


def _costs(profile: Profile, layout: str, groups: int, nodes: int, slots: int) -> list[float]:
    """Bytes, FLOPs and, on a chip, milliseconds, if an update takes the passes that the profile counted."""
    cost = profile.layouts[layout]
    rows = capacity = subset_size(nodes, 1 if layout == "full" else groups)
    if layout == "active":
        rows, capacity = min(cost.rows, nodes), cost.row_capacity
    work = cost.projections, (cost.sweeps, 0)
    values = [buffer_bytes(layout, slots, capacity), float(kernel_flops(slots, rows, *work))]
    if board := profile.board:
        estimate = Count(*cost_model(board.target, layout, slots).estimate(rows, *work))
        values.append(estimate.cycles / (1000 * board.mhz))
    return values


def plot_png(profile: Profile) -> bytes:
    return render(partial(_draw, profile), 11, 8.9 if profile.board else 6.2)


def _draw(profile: Profile, figure: "Figure") -> None:
    """Each column varies one size and holds the other two at the profile's, which the dotted line marks."""
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    own = {"groups": profile.groups, "nodes": profile.nodes, "slots": profile.slots}
    spans = {
        "groups": ("Groups, r", 1, max(profile.nodes, 2)),
        "nodes": ("Nodes, n", min(profile.nodes, 4), max(profile.nodes, 4096)),
        "slots": ("Slots, K", min(profile.slots, 12), max(profile.slots, 288)),
    }
    labels = ["Buffers, bytes", "FLOPs an update", *["ms an update (estimate)"] * bool(profile.board)]
    grid = figure.subplots(len(labels), len(spans), sharex="col", sharey="row")
    for column, (size, (name, low, high)) in zip(grid.T, spans.items(), strict=True):
        values = sorted({own[size], *np.geomspace(low, high, _POINTS).round().astype(int).tolist()})
        for layout, style in _STYLES.items():
            curves = np.array([_costs(profile, layout, **own | {size: value}) for value in values]).T
            for axes, curve in zip(column, curves, strict=True):
                axes.loglog(values, curve, style, label=layout, zorder=2 + ("--" in style))
        for axes in column:
            axes.axvline(own[size], color="0.4", linestyle=":")
            axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
        column[-1].set_xlabel(name)
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(_STYLES))
    figure.suptitle(f"One charger's cost\n{heading(profile)}")
