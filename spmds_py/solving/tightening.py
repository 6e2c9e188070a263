"""Tightening the linear voltage limit until the full AC power flow holds it."""

from dataclasses import replace

import numpy as np

from spmds_py.engine.answer import Ending
from spmds_py.engine.problem import Problem
from spmds_py.engine.rounds import Steps
from spmds_py.grid.power_flow import ac_voltage_pu, boost
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats

from .methods import Study
from .outcome import Outcome

_MAX_TIGHTENINGS = 8
_TIGHTENED = "The voltage limit was tightened for the AC flow. The status and gap are for that limit."
_ON_COLLAPSE = 0.7  # of the load: what to try next in a slot where the AC flow has no solution


def schedule_for_ac(study: Study, stated: Problem) -> Steps[Outcome]:
    """Only the first problem's overload is proved. The later ones are estimates of the AC limit."""
    run, tightening = study.run, Tightening(study.scenario, stated)
    first = outcome = yield from study.schedule(tightening.first)
    if "fleet" in first.blame.at_fault and run.settings.give_way == "voltage":
        return first
    remarks = first.remarks
    for _ in range(_MAX_TIGHTENINGS):
        node_kw = study.sessions.node_kw(outcome.rates())
        if run.rounds_left <= 0 or not (problem := tightening.after(node_kw)):
            break
        outcome = yield from study.schedule(problem)
        remarks += (_TIGHTENED, *outcome.remarks)
        if "fleet" in outcome.blame.at_fault and outcome.answer.ending == Ending.OPTIMAL:
            outcome = replace(outcome, answer=outcome.answer._replace(ending=Ending.CONVERGED))
    return replace(outcome, blame=first.blame, remarks=remarks)


class Tightening:
    """`first` has the base load's own AC voltage in place of the linear one.

    Losses make charging lower the voltage faster than the linear model says. Each `after` measures by how
    much, at the schedule in hand, and shrinks the room by that factor.
    """

    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._scenario, self._voltage = scenario, np.s_[: problem.network.nodes]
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
        drop, linear = (
            first.headroom[voltage] - self._headroom(node_kw),
            first.network.apply(node_kw)[voltage],
        )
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
