"""A schedule and what is true of it. Every limit is checked here afresh, from the rates alone."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_sim import Board
from spmds_py.engine.chargers.link import Traffic
from spmds_py.engine.problem import LINE_TOLERANCE, voltage_holds
from spmds_py.grid.power_flow import ac_voltage_pu, line_flows, linear_voltage_pu
from spmds_py.grid.ratings import loading
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles
from spmds_py.notebook import html_table
from spmds_py.paper.grouping import Grouping
from spmds_py.words import counted, facts_text

from .culprits import Culprit
from .describe import describe
from .history import Round

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMMARY_FORMAT = 1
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
        return self._flows[0]

    @cached_property
    def voltage_pu(self) -> Floats:
        """(nodes, slots), by the linear model that the limit is stated on."""
        return linear_voltage_pu(
            self.scenario.feeder, self.scenario.base_kw + self.node_kw, self.scenario.base_kvar
        )

    @cached_property
    def ac_voltage_pu(self) -> Floats:
        """(nodes, slots), by the full DistFlow equations. NaN in a slot where they have no solution."""
        return ac_voltage_pu(
            self.scenario.feeder, self.scenario.base_kw + self.node_kw, self.scenario.base_kvar
        )

    @property
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu.min())

    @property
    def min_ac_voltage_pu(self) -> float | None:
        lowest = float(self.ac_voltage_pu.min())
        return None if np.isnan(lowest) else lowest

    @cached_property
    def _flows(self) -> Floats:
        feeder = self.scenario.feeder
        return line_flows(feeder, self.scenario.base_kw + self.node_kw + feeder.shunt_kw[:, None])

    @cached_property
    def line_loading(self) -> Floats:
        """(nodes, slots): the flow on the line to each bus, over its limit. NaN where it has none."""
        limited = np.isfinite(self.scenario.feeder.limit_kw)
        return np.where(limited[:, None], loading(self.scenario, self._flows), np.nan)

    @property
    def max_line_loading(self) -> float | None:
        """The most that any limited line carries away from the source, over its limit."""
        limited = np.isfinite(self.scenario.feeder.limit_kw)
        return float(self.line_loading[limited].max()) if limited.any() else None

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
        """Which of `voltage`, `AC voltage` (only if that was asked for), `line` and `energy` are not met."""
        feeder = self.scenario.feeder
        broken = {
            "voltage": not voltage_holds(feeder, self.voltage_pu),
            "AC voltage": self.scenario.settings.tighten_ac and not voltage_holds(feeder, self.ac_voltage_pu),
            "line": (self.max_line_loading or 0) > 1 + LINE_TOLERANCE,
            "energy": self.shortfall_kwh,
        }
        return tuple(name for name, is_broken in broken.items() if is_broken)

    @property
    def limits_met(self) -> bool:
        return not self.unmet

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the scenario, and what else a reader of the figures should know."""
        feeder, notes = self.scenario.feeder, [*self.scenario.notes, *self.remarks]
        for node in np.flatnonzero(-self._flows.min(1) > feeder.limit_kw)[:1]:
            notes.append(
                f"Generation sends more than its limit_kw back up the line to bus {feeder.buses[node]!r}. "
                "Limits apply only to power that flows away from the source."
            )
        return tuple(notes)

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
        """Draw the `load`, `schedule`, `voltage`, `line_loading` or `history` on `ax`, or on new axes."""
        from spmds_py.report import views

        return views.plot(self, ax, kind)

    def summary(self) -> dict[str, Any]:
        """What `spmds run --json` prints."""
        scenario, traffic = self.scenario, asdict(self.traffic)
        node, slot = np.unravel_index(self.voltage_pu.argmin(), self.voltage_pu.shape)
        summary = {
            "format": SUMMARY_FORMAT,
            "scenario": scenario.name,
            "method": self.method,
            "status": self.status,
            "rounds": self.rounds,
            "objective_kw2": self.objective_kw2,
            "gap_bound": self.gap_bound,
            "curve_error_kw": self.curve_error_kw,
            "limits_met": self.limits_met,
            "unmet": list(self.unmet),
            "v_min_pu": scenario.feeder.v_min_pu,
            "min_voltage_pu": self.min_voltage_pu,
            "min_voltage_bus": scenario.feeder.buses[node],
            "min_voltage_slot": scenario.horizon.labels[slot],
            "min_ac_voltage_pu": self.min_ac_voltage_pu,
            "max_line_loading": self.max_line_loading,
            "peak_kw": float(self.total_kw.max()),
            "chargers": len(scenario.fleet.car_ids),
            "nodes": scenario.feeder.n,
            "source_bus": scenario.feeder.buses[0],
            "slots": scenario.horizon.slots,
            "groups": len(self.grouping.subsets) if self.grouping else None,
            "layout": self.layout,
            "mcu": self.mcu.name if isinstance(self.mcu, Board) else self.mcu,
            **{key: traffic.pop(key) for key in ("most_rows", "downlink_bytes", "uplink_bytes")},
            "solve_seconds": self.solve_seconds,
            "shortfall_kwh": self.shortfall_kwh,
            "notes": list(self.notes),
        }
        if scenario.fleet.cars is not None:
            summary["stays"] = len(scenario.fleet)
        if scenario.price is not None:
            summary |= {"objective": scenario.settings.objective, "cost": self.cost}
        if scenario.faults.simulated:
            summary |= {"simulated_seconds": traffic.pop("simulated_seconds"), "faults": traffic}
        if self.culprits:
            summary["overload"] = {
                "proved_in_round": self.proved_in_round,
                "gave_way": list(self.unmet),
                "culprits": [asdict(culprit) for culprit in self.culprits],
            }
        return summary
