"""`active`'s step, which follows how far the schedules move against how far the prices move.

A long step suits schedules that have far to go, and a short one prices. The rule is the primal weight of
Applegate et al.'s PDLP. Its constants were chosen on the scenarios of tests/random_scenarios.py.
"""

from math import sqrt

import numpy as np

from spmds_core.grid.weighing import movement
from spmds_py.engine.protocol import Sessions
from spmds_py.model.checks import Floats, Singles

from .exact_step import ExactStep

_FIRST, _SHORTEST, _LONGEST = 1.5, 1e-6, 1e3
_LONGEST_MOVE = 64  # of a rate before its projection: float32 must keep the digits that decide it
_EVERY = 4  # rounds
_RESTART_EVERY = 60  # rounds: at a long step, rounding can pass for movement and keep the step long
_EARLY_ROUNDS = 12
_EARLY_AIM, _AIM = 2.5, 1.5  # the step that we aim for, over the ratio of the two movements
_SAMPLE = 4096  # chargers whose own movement is followed
_TINY = 1e-300


class StepSize:
    def __init__(self, sessions: Sessions, plugged: Floats) -> None:
        self.value = _FIRST
        self._max_kw, self._fleet_kw, self._plugged = sessions.max_kw, float(sessions.max_kw.sum()), plugged
        self._marks: tuple[Floats, Floats] | None = None
        self._marked_rates: Singles | None = None

    def adapt(self, rounds: int, node_kw: Floats, rates: Singles | None, dual: ExactStep) -> None:
        """Every few rounds, move half way, in logarithm, to the step at which both have equally far to go."""
        if rounds % _EVERY:
            return
        price = dual.price()
        marks, self._marks = self._marks, (node_kw, price)
        if marks is None:
            return
        moved, repriced = movement(node_kw, marks[0], self._plugged, price, marks[1], dual.plugged)
        if rates is not None:
            moved = max(moved, self._moved_within_nodes(rates))
        if moved or repriced:
            aim = (_EARLY_AIM if rounds <= _EARLY_ROUNDS else _AIM) * sqrt(moved / max(repriced, _TINY))
            value = self.value * min(max(sqrt(aim / self.value), 0.1), 10)
            longest = min(_LONGEST, _LONGEST_MOVE * self._fleet_kw / max(price.max() - price.min(), _TINY))
            self.value = float(min(max(value, _SHORTEST), longest))
        if rounds % _RESTART_EVERY == 0:
            self.value = min(self.value, _FIRST)

    def _moved_within_nodes(self, rates: Singles) -> float:
        """Chargers that swap slots at one node do not show in its load."""
        stride = 1 + len(rates) // _SAMPLE
        earlier, self._marked_rates = self._marked_rates, rates[::stride].copy()
        if earlier is None:
            return 0.0
        squares = np.square(self._marked_rates - earlier).sum(1)
        return stride * self._fleet_kw * float(self._max_kw[::stride] @ squares)
