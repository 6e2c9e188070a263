"""The linear problem that agrees with an AC flow at one schedule.

If a row's effect is `G z` there, and the flow leaves it `up` more, its next bound is `G z + up / slope`. At a
schedule that does not move, the row then binds exactly where the AC limit does, whatever the error in G.
"""

from dataclasses import replace

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.grid.tree_rows import Measured
from spmds_py.model.checks import Floats

# These two are in tolerances, for a voltage and for a rating.
_MARGIN = 2.0, 8.0  # the aim is this far inside a limit
_TIMID = 10.0, 50.0  # a binding row that could have more than this is worth another turn
_FREE_TURNS = 5  # after so many, bounds only tighten, which must end
_FREE_TURNS_WITH_CONTROLS = 2  # a tap's step is no slope, and chasing it would go round in circles
_SLOPES = 0.9, 1.6  # of the AC flow's answer over the linear one
_CAUTION = 0.4  # of an excess is added to the margin each turn, once corrections alone do not remove it
_FORESEEN = 0.15


class Bounds:
    """`see` an AC flow under the last problem's schedule, ask about it, and then `correct` the problem."""

    def __init__(self, stated: Problem, controlled: bool) -> None:
        self.problem, self.turns, self._controlled = stated, 0, controlled
        self._free_turns = _FREE_TURNS_WITH_CONTROLS if controlled else _FREE_TURNS
        self._caution = np.zeros_like(stated.headroom)

    def see(self, measured: Measured, load_kw: Floats) -> None:
        network, up, down, base_up, tolerance = self._measured = measured
        effect = self._effect = network.apply(load_kw)
        headroom = np.where(base_up < 0, np.minimum(base_up, effect + up), effect + up)
        exact = replace(
            self.problem, network=network, headroom=headroom, footroom=effect - down, tolerance=tolerance
        )
        charging = (base_up >= 0) & (effect > tolerance[:, None])
        self.excess: float = max(
            exact.excess(effect), (-up / tolerance[:, None]).max(initial=0, where=charging)
        )
        """How far the load passes a limit in the AC flow, in tolerances, beyond the base load's faults."""
        self.harm = self.excess
        """The same, but with an export that is out of reach judged by its peak, as `Easing` does."""
        beyond = ((effect - down - exact.floor) / tolerance[:, None]).max(initial=0)
        if 0 < beyond < np.inf:
            peak = (-down / tolerance[:, None]).max() - beyond
            self.harm = max(replace(exact, footroom=None).excess(effect), peak)

    def foresaw_excess(self) -> bool:
        """Whether the problem, if it was eased, knew by how much."""
        linear = self.problem.excess(self._effect[: self.problem.network.size])
        return abs(self.excess - linear) < _FORESEEN * self.excess

    def is_timid(self) -> bool:
        """Whether a row held the cars back where the AC flow has room to spare."""
        posed, old = self.problem, np.s_[: self.problem.network.size]
        effect, tolerance, (_, up, down, base_up, _) = (
            self._effect[old],
            posed.tolerance[:, None],
            self._measured,
        )
        spare = _by_kind(_TIMID, posed) * tolerance
        timid = (effect > posed.room - tolerance) & (base_up[old] >= 0) & (up[old] > spare)
        timid |= (effect < posed.floor + tolerance) & (posed.floor != 0) & (down[old] > spare)
        return self.turns < self._free_turns and bool(timid.any())

    def only_tighten(self) -> None:
        self._free_turns = 0

    def correct(self, *, counts: bool = False, lagging: bool = False, afresh: bool = False) -> None:
        """A turn `counts` if its problem was solved. A method that is `lagging` behind its bounds is given
        tighter ones, and `afresh` takes that back."""
        (network, up, down, base_up, tolerance), effect, last = self._measured, self._effect, self.problem
        problem = replace(last, network=network, tolerance=tolerance)
        margin = _by_kind(_MARGIN, problem) * tolerance[:, None]
        self.turns += counts
        tightening = self.turns > self._free_turns and not afresh

        self._caution = np.pad(self._caution, ((0, network.size - len(self._caution)), (0, 0))) * (not afresh)
        past = (2 * margin - up) * (base_up >= 0)
        if lagging:
            self._caution = np.maximum(self._caution + _CAUTION * past, 0)
        elif tightening:  # with controls, it would come back in another slot
            self._caution += _CAUTION * (past * (up < 0)).max(1, keepdims=True)

        slope = 1.0 if self._controlled else _slope(effect, base_up - up)
        headroom = effect + (up - margin) / slope - self._caution
        # The engine takes a bound below zero for the base load's fault.
        headroom = np.where(base_up < 0, np.minimum(base_up, headroom), np.maximum(headroom, 0))
        if tightening:
            np.minimum(headroom[: last.network.size], last.headroom, out=headroom[: last.network.size])
        self.problem = replace(problem, headroom=headroom, footroom=effect - (down - margin) / slope)


def _by_kind(values: tuple[float, float], problem: Problem) -> Floats:
    return np.where(problem.network.is_line, values[1], values[0])[:, None]


def _slope(effect: Floats, used: Floats) -> Floats:
    """Each row's AC effect over its linear one, by least squares over the slots."""
    squares, products = ((effect * other).sum(1, keepdims=True) for other in (effect, used))
    return np.clip(np.divide(products, squares, out=np.ones_like(squares), where=squares > 0), *_SLOPES)
