"""The matrix G of the limits `floor <= G z <= room`: a feeder's tree, or any rows.

Loads and prices are (nodes, columns). Effects and multipliers are (rows, columns).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spmds_core.grid.tree import apply_limits, sum_along, transpose_limits
from spmds_py.model.checks import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Matrix:
    """Any rows at all. It has `Tree`'s methods, and costs time in proportion to its entries."""

    entries: Floats
    """(rows, nodes), C-contiguous."""
    line_rows: Flags | None = None
    """Which rows limit a current or a power, and not a voltage. All of them, unless given."""

    @property
    def nodes(self) -> int:
        return self.entries.shape[1]

    @property
    def size(self) -> int:
        return len(self.entries)

    @property
    def is_line(self) -> Flags:
        return np.ones(self.size, bool) if self.line_rows is None else self.line_rows

    def apply(self, load: Floats, out: Floats | None = None) -> Floats:
        return np.matmul(self.entries, load, out=out)

    def most_effect(self, most_load: Floats) -> Floats:
        return np.maximum(self.entries, 0) @ most_load

    def transpose(self, multipliers: Floats) -> Floats:
        return self.entries.T @ multipliers

    def rows(self, chosen: Indices) -> Floats:
        return self.entries[chosen].T

    def implied(self, floor: Floats, room: Floats) -> Flags:
        return np.zeros(self.size, bool)

    def squared(self) -> "Matrix":
        return Matrix(self.entries**2, self.line_rows)


class Tree(NamedTuple):
    """Row j is the drop in squared voltage at node j. Then come the limited lines' rows.

    The sweeps in `spmds_core.grid.tree` take it as it is.
    """

    parent: Indices
    order: Indices
    weight: Floats
    """Each line's drop for 1 kW."""
    lines: Indices
    """The far ends of the lines that have a limit, as they come in `order`."""
    line_weight: float
    """Scales a line's row from kW to the size of a voltage row, so that one dual step suits both."""

    @property
    def nodes(self) -> int:
        return len(self.parent)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.parent) + len(self.lines)

    @property
    def is_line(self) -> Flags:
        return np.arange(self.size) >= self.nodes

    @property
    def row_nodes(self) -> Indices:
        """The bus that each row is named by."""
        return np.append(np.arange(self.nodes, dtype=np.int32), self.lines)

    def apply(self, load: Floats, out: Floats | None = None) -> Floats:
        """`G load`."""
        effect = np.empty((self.size, load.shape[1])) if out is None else out
        effect[: len(load)] = load
        apply_limits(self[:], effect)  # numba takes a plain tuple several times sooner
        return effect

    def most_effect(self, most_load: Floats) -> Floats:
        """The highest that each row can be, for loads from zero to `most_load`."""
        return self.apply(most_load)

    def transpose(self, multipliers: Floats) -> Floats:
        """`G' multipliers`."""
        price = multipliers.copy()
        transpose_limits(self[:], price)
        return price[: self.nodes]

    def rows(self, chosen: Indices) -> Floats:
        """`G[chosen]`, transposed: (nodes, len(chosen))."""
        units = np.zeros((self.size, len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        transpose_limits(self[:], units)
        return units[: self.nodes]

    def implied(self, floor: Floats, room: Floats) -> Flags:
        """Rows that hold whenever the others do, since no voltage drops by more than those beyond it."""
        parent, implied = self.parent[1:], np.zeros(self.size, bool)
        implied[parent[(room[1 : self.nodes] <= room[parent]).all(1)]] = True
        return implied & (floor.max(1) <= 0)

    def depth(self) -> Floats:
        """G's diagonal: each node's drop for 1 kW of its own."""
        unit = np.ones((self.nodes, 1))
        sum_along(self.parent, self.order, self.weight, unit)
        return unit[:, 0]

    def squared(self) -> "Tree":
        """The tree whose G is this one's, squared entry by entry."""
        squares = self.depth() ** 2
        return self._replace(weight=squares - squares[self.parent], line_weight=self.line_weight**2)


Network = Tree | Matrix
