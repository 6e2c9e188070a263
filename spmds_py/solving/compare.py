"""The figures by which methods are compared."""

from dataclasses import replace
from typing import Any

from firmware_sim.layouts import buffer_bytes
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import simulated
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.rounds import complete
from spmds_py.model import Faults, Scenario
from spmds_py.results.result import Result

from .methods import COORDINATORS
from .solver import solve, solving

Row = dict[str, Any]

FIGURES = (
    "status",
    "limits_met",
    "rounds",
    "objective_kw2",
    "gap_bound",
    "min_voltage_pu",
    "min_ac_voltage_pu",
    "peak_kw",
    "downlink_bytes",
    "uplink_bytes",
    "groups",
    "layout",
    "most_rows",
    "simulated_seconds",
    "solve_seconds",
)
"""Keys of `Result.summary`."""


def measured(scenario: Scenario, mcu: str | None = None, history: bool = False) -> tuple[Result, Row]:
    """A result with its figures: `FIGURES`, curve error, any cost, shortfall and, on the host, buffers."""
    buffers = []

    def chargers(sessions: Sessions, layout: str, max_rows: int) -> HostFleet:
        buffers.append(buffer_bytes(layout, sessions.cap.shape[1], max_rows))
        return HostFleet(sessions, scenario.settings.threads)

    if scenario.settings.method not in COORDINATORS:  # it sends nothing, so no fault can touch it
        scenario = replace(scenario, faults=Faults())
    reach = simulated(scenario.faults, chargers)
    result = solve(scenario, mcu=mcu) if mcu else complete(solving(scenario, reach, history))
    summary = result.summary()
    keys = (*FIGURES, *(key for key in ("curve_error_kw", "cost") if key in summary))
    return result, {key: summary.get(key) for key in keys} | {
        "shortfall_kwh": float(sum(summary["shortfall_kwh"].values())),
        "buffer_bytes": max(buffers, default=None),
    }
