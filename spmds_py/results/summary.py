"""A result as JSON, for `summary.json` and `--json`. Users store these keys, so add but never rename."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_sim import Board

if TYPE_CHECKING:
    from .result import Result

SUMMARY_FORMAT = 1


def summarise(result: "Result") -> dict[str, Any]:
    scenario, traffic = result.scenario, asdict(result.traffic)
    node, slot = np.unravel_index(result.voltage_pu.argmin(), result.voltage_pu.shape)
    summary = {
        "format": SUMMARY_FORMAT,
        "scenario": scenario.name,
        "method": result.method,
        "status": result.status,
        "rounds": result.rounds,
        "objective_kw2": result.objective_kw2,
        "gap_bound": result.gap_bound,
        "curve_error_kw": result.curve_error_kw,
        "limits_met": result.limits_met,
        "unmet": list(result.unmet),
        "v_min_pu": scenario.feeder.v_min_pu,
        "min_voltage_pu": result.min_voltage_pu,
        "min_voltage_bus": scenario.feeder.buses[node],
        "min_voltage_slot": scenario.horizon.labels[slot],
        "min_ac_voltage_pu": result.min_ac_voltage_pu,
        "v_max_pu": scenario.feeder.v_max_pu,
        "max_ac_voltage_pu": result.max_ac_voltage_pu,
        "ac_limits_met": not result.ac.unmet(scenario.feeder),
        "max_line_loading": result.max_line_loading,
        "max_ac_line_loading": result.ac.most_loading,
        "peak_kw": float(result.total_kw.max()),
        "chargers": len(scenario.fleet.car_ids),
        "nodes": scenario.feeder.n,
        "source_bus": scenario.feeder.buses[0],
        "slots": scenario.horizon.slots,
        "groups": len(result.grouping.subsets) if result.grouping else None,
        "layout": result.layout,
        "mcu": result.mcu.name if isinstance(result.mcu, Board) else result.mcu,
        **{key: traffic.pop(key) for key in ("most_rows", "downlink_bytes", "uplink_bytes")},
        "solve_seconds": result.solve_seconds,
        "shortfall_kwh": result.shortfall_kwh,
        "notes": list(result.notes),
    }
    if scenario.fleet.cars is not None:
        summary["stays"] = len(scenario.fleet)
    if scenario.price is not None:
        summary |= {"objective": scenario.settings.objective, "cost": result.cost}
    if link := result.link:
        summary |= {"link": link.medium.name, "simulated_seconds": result.traffic.simulated_seconds}
        if link.concentrators:
            summary["bytes_below_concentrators"] = link.below.downlink_bytes + link.below.uplink_bytes
    if scenario.faults.simulated:
        summary |= {"simulated_seconds": traffic.pop("simulated_seconds"), "faults": traffic}
    if result.culprits:
        summary["overload"] = {
            "proved_in_round": result.proved_in_round,
            "gave_way": list(result.unmet),
            "culprits": [asdict(culprit) for culprit in result.culprits],
        }
    return summary
