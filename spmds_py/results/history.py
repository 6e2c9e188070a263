"""What a run looked like after each round, kept on request."""

from dataclasses import dataclass, field

import numpy as np

from spmds_core.grid.weighing import dot
from spmds_py.engine.chargers.link import Traffic
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.coordinator import Coordinator
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import FarEnd
from spmds_py.grid.power_flow import linear_voltage_pu
from spmds_py.grid.state import VOLTAGE_TOLERANCE_PU
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles


@dataclass(frozen=True, eq=False)
class Round:
    number: int
    objective_kw2: float
    min_voltage_pu: float
    """By the linear model. With phases, by its rows once it has any for a voltage."""
    total_kw: Floats = field(repr=False)
    """Base and charging load, one value a slot."""
    rate_change: float
    """The 2-norm of this round's change in all the rates."""
    multiplier_norm: float
    multiplier_change: float
    downlink_bytes: int
    """So far."""


class Recorder:
    """A watcher for `Run` that fills `rounds`."""

    def __init__(self, scenario: Scenario, problem: Problem, sessions: Sessions, traffic: Traffic) -> None:
        self.rounds: list[Round] = []
        self._scenario, self._problem, self._sessions = scenario, problem, sessions
        self._traffic = traffic
        self._rates: Singles | None = None
        self._multipliers: Floats = np.zeros((0, scenario.horizon.slots))

    def __call__(self, number: int, coordinator: Coordinator, far_end: FarEnd) -> None:
        real = np.s_[:, : self._scenario.horizon.slots]  # without a spill slot
        rates = np.ascontiguousarray(far_end.rates()[real])
        multipliers, node_kw = coordinator.duals().multipliers[real].copy(), self._sessions.node_kw(rates)
        if self._rates is None:
            self._rates = np.zeros_like(rates)
        if len(self._multipliers) < len(multipliers):  # the rows that are new had none
            self._multipliers = np.pad(
                self._multipliers, ((0, len(multipliers) - len(self._multipliers)), (0, 0))
            )
        self.rounds.append(
            Round(
                number,
                self._problem.objective(node_kw.sum(0), dot(rates, rates)),
                self._lowest_pu(coordinator.problem, node_kw),
                self._problem.base + node_kw.sum(0),
                float(np.linalg.norm(np.subtract(rates, self._rates, out=self._rates))),
                float(np.linalg.norm(multipliers)),
                float(np.linalg.norm(multipliers - self._multipliers)),
                self._traffic.downlink_bytes,
            )
        )
        self._rates, self._multipliers = rates, multipliers

    def _lowest_pu(self, posed: Problem, load_kw: Floats) -> float:
        scenario = self._scenario
        if scenario.places is not None and not posed.eased:
            slack = posed.headroom[:, : load_kw.shape[1]] - posed.network.apply(load_kw)
            slack = (slack * (VOLTAGE_TOLERANCE_PU / posed.tolerance[:, None]))[~posed.network.is_line]
            if (told := slack[np.abs(slack) < 1]).size:  # the rest only forbid or allow
                return scenario.feeder.v_min_pu + float(told.min())
        kw = scenario.base_kw + scenario.by_node(load_kw)
        return float(linear_voltage_pu(scenario.feeder, kw, scenario.base_kvar).min())
