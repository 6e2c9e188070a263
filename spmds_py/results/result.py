"""A schedule and what is true of it. Every limit is checked here afresh, from the rates alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_sim import Board
from spmds_py.engine.chargers.link import Traffic
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.grid.state import State, ac_state, linear_state
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles
from spmds_py.notebook import html_table
from spmds_py.paper.grouping import Grouping
from spmds_py.words import counted, facts_text

from .culprits import Culprit
from .describe import describe
from .history import Round
from .summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spmds_py.link.far_end import Wiring

_ENERGY_TOLERANCE = 1e-5  # of the need
_NO_ENERGY_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class Result:
    scenario: Scenario
    """With the options of this run applied."""
    status: str
    """`optimal` (proved), `converged`, `round_limit` or `infeasible` (proved)."""
    rounds: int
    rates: Singles
    """(chargers, slots), as shares of each charger's `max_kw`. A car has a row for each of its stays."""
    node_kw: Floats
    """The charging load, (nodes, slots)."""
    objective_kw2: float
    gap_bound: float
    """At most this share of the objective is above the optimum. See docs/method.md if infeasible."""
    solve_seconds: float
    """Grouping, set-up and all rounds; not imports or compiling."""
    coordinator_seconds: float
    """The part of that spent making broadcasts."""
    traffic: Traffic
    layout: str | None
    """The chargers' memory layout, or `None` for a method that runs nothing on them."""
    mcu: str | Board | None
    grouping: Grouping | None
    culprits: tuple[Culprit, ...]
    proved_in_round: int | None
    history: tuple[Round, ...]
    remarks: tuple[str, ...]
    curve_error_kw: float | None = None
    """The total load is at most this far from the optimal one, as an RMS. `None` if that is not proved."""
    link: "Wiring | None" = None
    """If the rounds went as real frames: the link's `medium`, its `capture`, and the traffic `below`."""

    @property
    def method(self) -> str:
        return self.scenario.settings.method

    @property
    def downlink_bytes(self) -> int:
        return self.traffic.downlink_bytes

    @property
    def schedule_kw(self) -> Floats:
        """(cars, slots): the power drawn from the grid, in the order of the fleet's `car_ids`."""
        return self.scenario.fleet.by_car(self.scenario.fleet.max_kw[:, None] * self.rates)

    @property
    def cost(self) -> float | None:
        """What the charging energy drawn from the grid costs, or `None` without a tariff."""
        price = self.scenario.price
        return (
            None if price is None else float(price @ self.node_kw.sum(0)) * self.scenario.horizon.slot_hours
        )

    @cached_property
    def total_kw(self) -> Floats:
        """The feeder's base and charging load, one value a slot."""
        return self.scenario.total_base_kw + self.node_kw.sum(0)

    @cached_property
    def ac(self) -> State:
        """By the full AC power flow: an imported model's own tool, or else ours."""
        scenario = self.scenario
        by_place = self.node_kw if scenario.places is None else Sessions.of(scenario).node_kw(self.rates)
        return ac_state(scenario, by_place)

    @cached_property
    def stated(self) -> State:
        """By the model that the limits are stated on: linear for a balanced table, else the AC flow."""
        if self.scenario.places is None:
            return linear_state(self.scenario, self.node_kw)
        return self.ac._replace(lowest_pu=np.nan_to_num(self.ac.lowest_pu))

    @property
    def voltage_pu(self) -> Floats:
        """(nodes, slots): each bus's lowest phase, by the model that the limits are stated on."""
        return self.stated.lowest_pu

    @property
    def ac_voltage_pu(self) -> Floats:
        """The same by the AC flow. NaN in a slot where that has no solution."""
        return self.ac.lowest_pu

    @property
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu.min())

    @property
    def min_ac_voltage_pu(self) -> float | None:
        lowest = float(self.ac_voltage_pu.min())
        return None if np.isnan(lowest) else lowest

    @property
    def max_ac_voltage_pu(self) -> float | None:
        """Over the slots that have a solution."""
        highest = float(np.fmax.reduce(self.ac.highest_pu, axis=None))
        return None if np.isnan(highest) else highest

    @property
    def line_loading(self) -> Floats:
        """(nodes, slots): the flow on the line to each bus, either way, over its limit; NaN if none."""
        return self.stated.loading

    @property
    def max_line_loading(self) -> float | None:
        return self.stated.most_loading

    @cached_property
    def shortfall_kwh(self) -> dict[str, float]:
        """The battery energy that each car goes without, for the cars that do."""
        fleet, hours = self.scenario.fleet, self.scenario.horizon.slot_hours
        missing = (
            fleet.energy_kwh - self.rates.sum(1, dtype=np.float64) * fleet.max_kw * fleet.efficiency * hours
        )
        short = fleet.by_car(missing * (missing > _ENERGY_TOLERANCE * fleet.energy_kwh + _NO_ENERGY_KWH))
        return {fleet.car_ids[car]: float(short[car]) for car in np.flatnonzero(short)}

    @cached_property
    def unmet(self) -> tuple[str, ...]:
        """Which of `voltage`, `line` and `energy` are not met.

        On a balanced table with `tighten_ac`, also `AC voltage` and `AC line`.
        """
        feeder, names = self.scenario.feeder, ("voltage", "AC voltage", "line", "AC line", "energy")
        broken = {*self.stated.unmet(feeder), *["energy"] * bool(self.shortfall_kwh)}
        if self.scenario.settings.tighten_ac and self.scenario.places is None:
            broken |= {f"AC {name}" for name in self.ac.unmet(feeder)}
        return tuple(name for name in names if name in broken)

    @property
    def limits_met(self) -> bool:
        return not self.unmet

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the scenario, and what else a reader of the figures should know."""
        return (*self.scenario.notes, *self.remarks)

    def __repr__(self) -> str:
        verdict = "limits met" if self.limits_met else f"NOT MET: {', '.join(self.unmet)}"
        ending = f"{self.status} after {counted(self.rounds, 'round')}"
        return f"<Result of {self.scenario.name!r} by {self.method}: {ending}, {verdict}>"

    def __str__(self) -> str:
        """What `spmds run` prints."""
        return facts_text(describe(self))

    def _repr_html_(self) -> str:
        return html_table(describe(self), heading=False)

    def to_frame(self, table: str = "schedule") -> Any:
        """A pandas frame with a row a slot: `schedule` (kW), `voltage`, `ac_voltage` or `line_loading`.

        `history` has a row a round.
        """
        from spmds_py.report import views

        return views.frame(self, table)

    def plot(self, ax: "Axes | None" = None, kind: str = "load") -> "Axes":
        """Draw the `load`, `price`, `schedule`, `voltage`, `line_loading` or `history`, on `ax` if given."""
        from spmds_py.report import views

        return views.plot(self, ax, kind)

    def summary(self) -> dict[str, Any]:
        """What `spmds run --json` prints."""
        return summarise(self)
