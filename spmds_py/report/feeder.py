"""Figures of the feeder: its tree by group, and R with the block that each group watches."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spmds_core.grid.tree import shared_path
from spmds_py.canvas import (
    BLACK,
    COLOURS,
    RED,
    colour,
    evenly,
    is_narrow,
    label,
    legend_below,
    plain_numbers,
    sampled,
)
from spmds_py.model import Feeder
from spmds_py.model.checks import Floats, Indices
from spmds_py.paper.grouping import Grouping
from spmds_py.results.result import Result
from spmds_py.words import counted

from .picture import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 30
_MOST_DOTTED = 300
_MOST_NODES = 256
_COLUMNS_AT_ONCE = 32
_GRID = 1000  # lines that fall on the same points of a grid this fine are drawn once


def tree_layout(feeder: Feeder) -> Floats:
    """(nodes, 2): each node's count of lines from the source, and its row. A leaf has a row of its own.

    The branch with most leaves carries straight on, and the others hang below it.
    """
    parent, order = feeder.parent.tolist(), feeder.order.tolist()
    leaves, depth = [0] * len(parent), [0] * len(parent)
    for node in reversed(order):
        leaves[node] = leaves[node] or 1
        leaves[parent[node]] += leaves[node]
    for node in order:
        depth[node] = depth[parent[node]] + 1
    row, free_row = [0] * len(parent), [0] * len(parent)
    for node in sorted(order, key=lambda node: (depth[node], -leaves[node])):
        row[node] = free_row[node] = free_row[parent[node]]
        free_row[parent[node]] += leaves[node]
    return np.column_stack([depth, row]).astype(float)


def _elbows(place: Floats, parent: Indices, nodes: Indices) -> Floats:
    """One broken line, (2, points), that runs down from each node's parent and then across to the node."""
    ends = np.hstack([place[parent[nodes]], place[nodes]])
    cell = np.tile(np.maximum(place.max(0) / _GRID, 1), 2)
    x0, y0, x1, y1 = (np.unique((ends / cell).round(), axis=0) * cell).T
    gap = np.full_like(x0, np.nan)
    return np.array([np.column_stack([x0, x0, x1, gap]).ravel(), np.column_stack([y0, y1, y1, gap]).ravel()])


def _whose(result: Result) -> str:
    return (
        "" if result.grouping else f" These are the groups that SPMDS would use; {result.method} uses none."
    )


def tree(result: Result, grouping: Grouping) -> Picture:
    feeder, groups = result.scenario.feeder, len(grouping.subsets)
    place, lowest = tree_layout(feeder), int(result.voltage_pu.min(1).argmin())
    _, first_stays = np.unique(result.scenario.fleet.car, return_index=True)
    cars = np.bincount(grouping.group[result.scenario.node[first_stays]], minlength=groups)

    def draw(figure: "Figure") -> None:
        axes, few = figure.subplots(), feeder.n <= _MOST_DOTTED
        for first in range(min(groups, len(COLOURS))):
            nodes = (1 + np.flatnonzero(grouping.group[1:] % len(COLOURS) == first)).astype(np.int32)
            name = f"Group {first + 1}: {counted(len(nodes), 'node')}, {counted(cars[first], 'car')}"
            if groups > len(COLOURS):
                name = f"Groups {first + 1}, {first + 1 + len(COLOURS)}, …"
            axes.plot(
                *_elbows(place, feeder.parent, nodes),
                c=colour(first),
                lw=1.6 if place[:, 1].max() < 100 else 0.8,
                label=name,
            )
            if few:
                axes.plot(
                    *place[nodes].T, "o", c=colour(first), ms=7 if feeder.n <= _MOST_NAMED else 4, zorder=3
                )
        axes.plot(0, 0, "s", c=BLACK, ms=8, zorder=4, label=f"Source: bus {label(feeder.buses[0])}")
        name = f"Lowest voltage: bus {label(feeder.buses[lowest])}"
        axes.plot(*place[lowest], "o", mfc="none", mec=RED, mew=2, ms=13, zorder=4, label=name)
        if feeder.n <= _MOST_NAMED:
            room = int(np.clip(9 * figure.get_figwidth() / (1 + place[:, 0].max()), 4, 16))
            for bus, at in zip(feeder.buses, place, strict=True):
                # The farthest names would run off the edge, so they go to the left, and under the line.
                shift, side = ((8, -17), "right") if at[0] == place[:, 0].max() else ((5, 7), "left")
                axes.annotate(
                    label(bus, room),
                    at,
                    shift,
                    textcoords="offset points",
                    ha=side,
                    size=9,
                    in_layout=False,
                )
        axes.set(xlabel="Lines from the source", yticks=[], title="The feeder by group")
        axes.margins(0.6 / figure.get_figwidth(), 0.08)
        axes.locator_params("x", integer=True)
        plain_numbers(axes.xaxis)
        axes.invert_yaxis()
        axes.spines["left"].set_visible(False)
        axes.grid(False)
        legend_below(axes, 3)

    caption = "A diagram, not a map: each end of the feeder has a row of its own."
    return Picture("Feeder", caption + _whose(result), draw, 5.5, 5.5)


def resistance_among(feeder: Feeder, nodes: Indices) -> Floats:
    """The rows and columns of R for `nodes`, in ohms, made a few columns at a time."""
    blocks = []
    for some in np.array_split(nodes, -(-len(nodes) // _COLUMNS_AT_ONCE)):
        columns = np.zeros((feeder.n + 1, len(some)))
        columns[some, np.arange(len(some))] = 1
        shared_path(feeder.parent, feeder.order, feeder.r_ohm, columns)
        blocks.append(columns[nodes])
    return np.hstack(blocks)


def resistance(result: Result, grouping: Grouping) -> Picture:
    feeder = result.scenario.feeder
    nodes = 1 + evenly(feeder.n, _MOST_NODES)
    by_group = np.argsort(grouping.group[nodes], kind="stable")
    ohms, groups = resistance_among(feeder, nodes)[:, by_group], grouping.group[nodes][by_group]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        image = axes.imshow(
            ohms, "Greys", aspect="auto", interpolation="nearest", vmin=0, vmax=ohms.max() or 1
        )
        figure.colorbar(image, label="Shared resistance (Ω)")
        for group, left, width in zip(*np.unique(groups, return_index=True, return_counts=True), strict=True):
            watched = np.isin(nodes, grouping.subsets[group])
            top, end = np.flatnonzero(np.diff(watched, prepend=False, append=False)).reshape(-1, 2).T
            style: dict[str, Any] = {"align": "edge", "fill": False, "lw": 2.5, "clip_on": False, "zorder": 3}
            name = f"Group {group + 1}"
            axes.bar(left - 0.5, end - top, width, top - 0.5, ec=colour(group), label=name, **style)
        ticks = evenly(len(nodes), len(nodes) if len(nodes) <= _MOST_NAMED and not is_narrow(figure) else 12)
        axes.set_xticks(
            ticks, [label(feeder.buses[node], 12) for node in nodes[by_group][ticks]], rotation=90
        )
        axes.set_yticks(ticks, [label(feeder.buses[node], 12) for node in nodes[ticks]])
        axes.set(
            xlim=(-0.5, len(nodes) - 0.5), ylim=(len(nodes) - 0.5, -0.5), title="R, and each group's subset"
        )
        axes.set(xlabel="Bus that draws power, by group", ylabel="Bus whose voltage falls")
        axes.grid(False)
        if len(grouping.subsets) <= len(COLOURS):
            legend_below(axes, 4)

    caption = (
        f"R for {sampled(len(nodes), feeder.n, 'nodes')}. A frame spans a group's buses and the voltages "
        "that it watches. SPMDS gives its chargers only those rows."
    )
    return Picture("Voltage sensitivity", caption + _whose(result), draw, 6.5, 5)
