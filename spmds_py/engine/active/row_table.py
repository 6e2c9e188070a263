"""Which rows the chargers hold coefficients for."""

import numpy as np

from spmds_py.grid.network import Network
from spmds_py.model.checks import Indices, Singles


class RowTable:
    """Mirrors each charger's table of `size` coefficients. A new row replaces the longest unused."""

    def __init__(self, network: Network, size: int) -> None:
        self._network, self._size = network, size
        self._held: dict[int, Singles] = {}
        self._rows: list[int] = []
        self._coefficients = np.zeros((network.nodes, 0), np.float32)

    def look_up(self, binding: Indices) -> tuple[Singles, int]:
        """The (nodes, H) coefficients of these rows, and how many of the rows are new to the chargers."""
        rows = binding.tolist()
        if rows == self._rows:
            return self._coefficients, 0
        new = [row for row in rows if row not in self._held]
        if new:
            self._held.update(zip(new, self._network.rows(np.array(new)).T.astype(np.float32), strict=True))
        self._rows, self._coefficients = rows, np.empty((len(self._coefficients), len(rows)), np.float32)
        for place, row in enumerate(rows):
            self._coefficients[:, place] = self._held[row] = self._held.pop(row)  # now the last in the dict
        while len(self._held) > self._size:
            del self._held[next(iter(self._held))]
        return self._coefficients, len(new)
