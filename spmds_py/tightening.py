"""Tightening the linear voltage limit until the full AC power flow holds it."""

from dataclasses import replace

import numpy as np

from .model import Scenario
from .model.checks import Floats
from .power_flow import ac_voltage_pu, boost
from .problem import Problem

_ON_COLLAPSE = 0.7  # of the load: what to try next in a slot where the AC flow has no solution


class Tightening:
    """`first` has the base load's own AC voltage in place of the linear one.

    Losses make charging lower the voltage faster than the linear model says. Each `after` measures by how
    much, at the schedule in hand, and shrinks the room by that factor.
    """

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._scenario, self._voltage = scenario, np.s_[: problem.tree.nodes]
        headroom = problem.headroom.copy()
        base = self._headroom(np.zeros_like(scenario.base_kw))
        headroom[self._voltage] = np.where(np.isnan(base), np.minimum(headroom[self._voltage], -1), base)
        self.first = replace(problem, headroom=headroom)
        self._factor = np.ones_like(base)

    def _headroom(self, node_kw: Floats) -> Floats:
        feeder = self._scenario.feeder
        voltage = ac_voltage_pu(feeder, self._scenario.base_kw + node_kw, self._scenario.base_kvar)
        return (voltage**2 - feeder.v_min_pu**2) / boost(feeder)[:, None]

    def after(self, node_kw: Floats) -> Problem | None:
        """The next problem to solve, or `None` if this load breaks no AC limit that the base load keeps."""
        first, voltage = self.first, self._voltage
        room, tolerance = first.room[voltage], first.tolerance[voltage, None]
        drop, linear = first.headroom[voltage] - self._headroom(node_kw), first.tree.apply(node_kw)[voltage]
        idle = linear < tolerance  # too little to measure
        if (idle | (drop <= room + tolerance)).all():
            return None
        with np.errstate(all="ignore"):
            measured = np.where(np.isnan(drop), _ON_COLLAPSE * linear / room, linear / drop)
        self._factor = np.where(idle | ~(measured > 0), self._factor, np.minimum(measured, 1))
        headroom = first.headroom.copy()
        tightened = np.maximum(self._factor * room - tolerance, 0)  # a solve may lean on one tolerance
        headroom[voltage] = np.minimum(headroom[voltage], tightened)
        return replace(first, headroom=headroom)
