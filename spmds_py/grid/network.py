"""The shared limits `G z <= room` as a coordinator sees them: a feeder's tree, or any matrix."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from spmds_core.grid.tree import apply_limits, sum_along, transpose_limits
from spmds_py.model.checks import Floats, Indices


class Network(Protocol):
    """Loads and prices are (nodes, columns). Effects and multipliers are (rows, columns)."""

    def apply(self, load: Floats) -> Floats:
        """`G load`."""

    def rows(self, chosen: Indices) -> Floats:
        """`G[chosen]`, transposed: (nodes, len(chosen))."""


@dataclass(frozen=True, eq=False)
class Matrix:
    entries: Floats

    def apply(self, load: Floats) -> Floats:
        return self.entries @ load

    def rows(self, chosen: Indices) -> Floats:
        return self.entries[chosen].T


class Tree(NamedTuple):
    """Row j is the drop in squared voltage at node j. Then come the limited lines' rows, then `matrix`.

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
    matrix: Floats
    """(limits, nodes): further rows, for limits that do not follow the tree. Usually there are none."""

    @property
    def nodes(self) -> int:
        return len(self.parent)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.parent) + len(self.lines) + len(self.matrix)

    def apply(self, load: Floats) -> Floats:
        effect = np.empty((self.size, load.shape[1]))
        effect[: self.nodes] = load
        apply_limits(self, effect)
        return effect

    def transpose(self, multipliers: Floats) -> Floats:
        price = multipliers.copy()
        transpose_limits(self, price)
        return price[: self.nodes]

    def rows(self, chosen: Indices) -> Floats:
        units = np.zeros((self.size, len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        transpose_limits(self, units)
        return units[: self.nodes]

    def depth(self) -> Floats:
        """G's diagonal: each node's drop for 1 kW of its own."""
        unit = np.ones((self.nodes, 1))
        sum_along(self.parent, self.order, self.weight, unit)
        return unit[:, 0]

    def squared(self) -> "Tree":
        """The tree whose G is this one's, squared entry by entry."""
        squares = self.depth() ** 2
        return self._replace(
            weight=squares - squares[self.parent], line_weight=self.line_weight**2, matrix=self.matrix**2
        )
