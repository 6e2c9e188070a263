"""Sweeps over a feeder's tree, in place, on float64 arrays of (nodes, columns). Each is O(nodes x columns).

Node 0 is the source. `order` lists the other nodes, each after its `parent`. A line's weight stands at its
far end. A `tree` is the tuple (parent, order, weight, lines, line_weight), and stands for the limits'
matrix G: a row for each node's voltage drop, then one for the flow on each of `lines`.
Nothing is checked here.
"""

from typing import Any

from spmds_core.compiler.jit import compiled
from spmds_core.compiler.memory import at


@compiled
def sum_below(parent: Any, order: Any, values: Any) -> None:
    """Add to each node everything below it: loads become line flows."""
    width = values.shape[1]
    for k in range(len(order) - 1, -1, -1):
        far, near = at(values, order[k] * width), at(values, parent[order[k]] * width)
        for t in range(width):
            near[t] += far[t]


@compiled
def sum_along(parent: Any, order: Any, weight: Any, values: Any) -> None:
    """Give each node the weighted sum over the lines from the source to it: flows become voltage drops."""
    width = values.shape[1]
    for t in range(width):
        values[0, t] = 0.0
    for node in order:
        far, near, factor = at(values, node * width), at(values, parent[node] * width), weight[node]
        for t in range(width):
            far[t] = near[t] + factor * far[t]


@compiled
def shared_path(parent: Any, order: Any, weight: Any, values: Any) -> None:
    """Multiply by the matrix whose entry (i, j) is the weight that the paths to i and j share."""
    sum_below(parent, order, values)
    sum_along(parent, order, weight, values)


@compiled
def apply_limits(tree: Any, values: Any) -> None:
    """`G z`. In: loads in the first `nodes` rows. Out: every row's effect."""
    parent, order, weight, lines, line_weight = tree
    nodes, width = len(parent), values.shape[1]
    sum_below(parent, order, values)
    for k in range(len(lines)):
        for t in range(width):
            values[nodes + k, t] = line_weight * values[lines[k], t]
    sum_along(parent, order, weight, values)


@compiled
def transpose_limits(tree: Any, values: Any) -> None:
    """`G' y`. In: a multiplier for each row of `apply_limits`. Out: prices in the first `nodes` rows."""
    parent, order, weight, lines, line_weight = tree
    nodes, width = len(parent), values.shape[1]
    sum_below(parent, order, values)
    for t in range(width):
        values[0, t] = 0.0
    line = 0  # `lines` follows `order`, so one pass meets them all
    for node in order:
        far, near, factor = at(values, node * width), at(values, parent[node] * width), weight[node]
        for t in range(width):
            far[t] = near[t] + factor * far[t]
        if line < len(lines) and lines[line] == node:
            for t in range(width):
                far[t] += line_weight * values[nodes + line, t]
            line += 1
