"""Taking out of a prediction the changes of price that move no charger. See `spmds_core.grid.levels`."""

from typing import Any

import numpy as np

from spmds_core.grid import levels
from spmds_py.engine.protocol import Census
from spmds_py.model.checks import Floats

_FIRST_TURNS, _MOST_TURNS = 10, 100  # between the dual step and the levels: one more is allowed each round
Alternation = tuple[Any, ...]
"""The arguments of `allow_for_levels`, but for its last."""


class Levels:
    def __init__(self, census: Census, rho: float) -> None:
        shape = nodes, slots = census.plugged_kw.shape
        self._busy = np.flatnonzero(census.chargers).astype(np.int32)
        self._buses = np.zeros((nodes, levels.BUS_WORDS))
        # Wear alone sets apart the prices of a charger's slots by up to rho / max_kw.
        self._buses[:, levels.BLUR] = rho * census.chargers / np.maximum(census.power_kw, 1e-300)
        self._buses[:, levels.WIDTH] = 1
        ranking = np.tile(np.arange(slots, dtype=np.int32), (nodes, 1))
        self._chain = ranking, np.empty(shape), np.empty(shape), np.empty(slots)
        self._last_rise, self._turns = np.zeros(shape), _FIRST_TURNS

    def find(
        self, expected: Floats, motion: Floats, weights: Floats, prices: tuple[Floats, Floats]
    ) -> tuple[Alternation, int]:
        """Group the slots by the first of `prices`. Returns the arguments of `DualStep.alternate`."""
        busy, chain = self._busy, self._chain
        levels.find_levels(busy, chain, weights, prices, motion, self._last_rise, self._buses)
        self._turns = min(self._turns + 1, _MOST_TURNS)
        return (
            busy,
            chain,
            weights,
            prices,
            np.zeros(expected.shape),
            expected,
            expected.copy(),
        ), self._turns
