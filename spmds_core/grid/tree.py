"""Sweeps over a feeder's tree, in place, on float64 arrays of (nodes, columns). Each is O(nodes x columns).

Node 0 is the source. `order` lists the other nodes, each after its `parent`. A line's weight stands at its
far end. A `tree` is the tuple (parent, order, weight, lines, line_weight, matrix), and stands for the
limits' matrix G: a row for each node's voltage drop, one for the flow on each of `lines`, then the rows of
`matrix`. Nothing is checked here.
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
    parent, order, weight, lines, line_weight, matrix = tree
    nodes, width = len(parent), values.shape[1]
    for k in range(len(matrix)):
        effect = values[nodes + len(lines) + k]
        effect[:] = 0.0
        for node in range(nodes):
            for t in range(width):
                effect[t] += matrix[k, node] * values[node, t]
    sum_below(parent, order, values)
    for k in range(len(lines)):
        for t in range(width):
            values[nodes + k, t] = line_weight * values[lines[k], t]
    sum_along(parent, order, weight, values)


@compiled
def transpose_limits(tree: Any, values: Any) -> None:
    """`G' y`. In: a multiplier for each row of `apply_limits`. Out: prices in the first `nodes` rows."""
    parent, order, weight, lines, line_weight, matrix = tree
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
    for k in range(len(matrix)):
        for node in range(nodes):
            for t in range(width):
                values[node, t] += matrix[k, node] * values[nodes + len(lines) + k, t]


@compiled
def worst_excess(tree: Any, node_kw: Any, headroom: Any, tolerance: Any, work: Any) -> float:
    """The largest `(G node_kw - headroom) / tolerance`, or 0. `work` is scratch of `headroom`'s shape."""
    width, source, copy = work.shape[1], at(node_kw, 0), at(work, 0)
    for k in range(node_kw.size):
        copy[k] = source[k]
    apply_limits(tree, work)
    worst = 0.0
    for r in range(len(work)):
        effect, limit, known = at(work, r * width), at(headroom, r * width), worst * tolerance[r]
        over = 0
        for t in range(width):  # counting vectorises; a running maximum of floats does not
            over += effect[t] - limit[t] > known
        if over:
            for t in range(width):
                known = max(known, effect[t] - limit[t])
            worst = known / tolerance[r]
    return worst
