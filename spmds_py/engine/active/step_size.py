"""`active`'s step. A long one carries the schedules toward the optimum, and a short one the prices.

So the step follows how far the load moves against how far the prices move, as the primal weight of Applegate
et al.'s PDLP does. But once the schedules are good enough for the proof, their further moves only disturb
the limits. Then the step is cut, for as long as that stays so.
"""

from math import sqrt

import numpy as np

from spmds_core.grid.weighing import movement
from spmds_py.engine.answer import Proof
from spmds_py.model.checks import Floats

EVERY = 4
"""Rounds between changes."""
_FIRST, _SHORTEST, _LONGEST = 1.5, 1e-12, 1e3
# Of a rate before its projection. Past the second, float32 loses the digits that decide it.
_FIRST_MOVE, _LONGEST_MOVE = 10, 1000
_EARLY_ROUNDS = 12
_EARLY_AIM, _AIM = 4, 3  # the step that we aim for, over the ratio of the two movements
_MOST_CUT, _GENTLE_CUT, _MOST_GROWTH = 0.3, 0.5, 10
_SETTLED = 0.7  # of the gap that is allowed
_LEAST_KEPT = 0.5  # of a move, against wear: chargers differ in that, and only their mean is known
_RESTLESS = 3
_MOST_PUSH = 2
_TINY = 1e-300


class StepSize:
    def __init__(self, fleet_kw: float, plugged: Floats, wear: float) -> None:
        """`plugged` (nodes, K) is a share of `fleet_kw`, and `wear` is rho over a typical `max_kw`."""
        self._wear, self._longest = wear, min(_LONGEST, (1 - _LEAST_KEPT) * fleet_kw / max(wear, _TINY))
        self.value, self.spread = _FIRST, 0.0
        """`spread` is the highest price less the lowest, as last seen."""
        self.proof: Proof | None = None
        """One that was tried since the last change."""
        self._fleet_kw, self._plugged = fleet_kw, plugged
        self._marks: tuple[Floats, Floats] | None = None

    @property
    def stiffness(self) -> float:
        """Wear stiffens a charger too."""
        return self._fleet_kw / self.value - self._wear

    def kept(self, step: float) -> float:
        """The share of a move at this `step` that wear leaves for the next round."""
        return 1 - step * self._wear / self._fleet_kw

    def start(self, price: Floats) -> None:
        """Keep the first moves within bounds, under these prices (nodes, K)."""
        self.spread = float(np.ptp(price, axis=1).max())
        self.value = min(_FIRST, self._longest, _FIRST_MOVE * self._fleet_kw / max(self.spread, _TINY))
        self._marks = None

    def restart(self, price: Floats) -> None:
        """Go half way back to a first step, in logarithm."""
        reached = self.value
        self.start(price)
        self.value = sqrt(self.value * reached)

    def adapt(self, rounds: int, load_kw: Floats, price: Floats, weights: Floats, gently: bool) -> None:
        """Move half way, in logarithm, to the step at which load and prices have equally far to go."""
        marks, self._marks = self._marks, (load_kw, price.copy())
        proof, self.proof = self.proof, None
        if marks is None:
            return
        moved, repriced, plugged, self.spread = movement(
            load_kw, marks[0], self._plugged, price, marks[1], weights
        )
        aim = (_EARLY_AIM if rounds <= _EARLY_ROUNDS else _AIM) * sqrt(moved / max(repriced, _TINY))
        factor = min(sqrt(aim / self.value), _MOST_GROWTH) if moved or repriced else 1.0
        # Schedules that swing from bound to bound cannot move further, and a cut would only widen the prices.
        restless = min(_RESTLESS * sqrt(moved / max(plugged, _TINY)) / self._fleet_kw, 1)
        settled = proof is not None and proof.unsettled <= _SETTLED
        if proof and not settled:  # chargers that swap slots at one bus do not show in its load
            factor = max(factor, min(sqrt(proof.unsettled / max(proof.strained, 1)), _MOST_PUSH))
        factor = max(0 if settled else factor, _GENTLE_CUT if gently else _MOST_CUT, restless)
        longest = min(self._longest, _LONGEST_MOVE * self._fleet_kw / max(self.spread, _TINY))
        self.value = max(min(self.value * factor, longest), _SHORTEST)
