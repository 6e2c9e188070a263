"""Easing limits that no schedule can meet, no further than the proofs of overload show that they must go."""

from dataclasses import replace

import numpy as np

from spmds_py.engine.answer import Overload
from spmds_py.engine.problem import Problem
from spmds_py.model.checks import Floats

_MARGIN = {"absorbing": 1, "voltage": 1, "line": 8}
"""In tolerances: eased limits get this much more than is proved to be needed."""
_LINE_LEEWAY = 6  # times its tolerance: an eased line need not be held to the last digit
_LEAP, _LEAST_LEAP = 2, 100
_FURTHEST = 1e12


class Easing:
    """Three things can give way, each alike in all its rows, and by so many of each row's tolerances.

    First goes any call on the cars to absorb power. Then go the voltage limits. Line limits go only where no
    voltage could make up for them.
    """

    def __init__(self, problem: Problem) -> None:
        self._stated, self._is_line = problem, problem.network.is_line[:, None]
        self._by = {"absorbing": 0.0, "voltage": 0.0, "line": 0.0}
        two_sided = problem.footroom is not None
        self._footroom = np.broadcast_to(
            problem.floor if problem.footroom is None else problem.footroom, problem.room.shape
        )
        self._reach = problem.reach if two_sided else problem.room

    def on_lines(self, weights: Floats) -> Floats:
        return weights * self._is_line

    def asks_to_absorb(self, weights: Floats) -> bool:
        asked = self._footroom > self._by["absorbing"] * self._stated.tolerance[:, None]
        return bool((asked & (weights < 0)).any())

    def past(self, overload: Overload) -> tuple[Problem, bool]:
        """The problem in which these weights no longer prove an overload.

        Also whether it was eased well past that, so that the multipliers so far are far too high.
        """
        stated, weights = self._stated, overload.weights
        only_lines = not (weights * ~self._is_line).any()
        giving = "absorbing" if self.asks_to_absorb(weights) else "line" if only_lines else "voltage"
        cells = row, _ = np.nonzero(weights)
        weight = weights[cells]
        data = stated.headroom[cells], self._footroom[cells]
        units = stated.tolerance[row], self._is_line[row, 0]

        def allowance(by: float) -> float:
            headroom, floor = _eased(*data, *units, self._by | {giving: by})
            return float(
                weight @ np.where(weight > 0, np.maximum(headroom, 0), np.minimum(floor, self._reach[cells]))
            )

        low = self._by[giving]
        wanted, high = min(allowance(low) + overload.broken_by, allowance(_FURTHEST)), low + 1
        while allowance(high) < wanted:
            low, high = high, 16 * high
        while high - low > 0.01:
            middle = (low + high) / 2
            low, high = (middle, high) if allowance(middle) < wanted else (low, middle)

        needed, free = high + _MARGIN[giving], 0.0
        if giving != "absorbing":
            # Easing down to the base load's own worst leaves that as it is, and small steps there take long.
            rows = self._is_line[:, 0] == (giving == "line")
            free = -(stated.headroom[rows] / stated.tolerance[rows, None]).min()
        self._by[giving] = max(needed, min(_LEAP * needed + _LEAST_LEAP, free))
        if giving == "line":
            self._by["voltage"] = 0.0  # it may have been making up for the lines
        headroom, floor = _eased(
            stated.headroom, self._footroom, stated.tolerance[:, None], self._is_line, self._by
        )
        footroom = None if stated.footroom is None else floor
        tolerance = stated.tolerance * np.where(self._is_line[:, 0] & (self._by["line"] > 0), _LINE_LEEWAY, 1)
        eased = replace(stated, headroom=headroom, footroom=footroom, tolerance=tolerance, eased=True)
        return eased, bool(free > needed)


def _eased(
    headroom: Floats, floor: Floats, tolerance: Floats, is_line: np.ndarray, by: dict[str, float]
) -> tuple[Floats, Floats]:
    more = np.where(is_line, by["line"], by["voltage"]) * tolerance
    absorbing = np.maximum(floor - by["absorbing"] * tolerance, 0)
    return headroom + more, np.where((floor > 0) & (absorbing > 0), absorbing, np.minimum(floor, 0) - more)
