"""A result in words, for the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.engine.problem import LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from spmds_py.words import counted

from .times import ranges, ranges_of

if TYPE_CHECKING:
    from .result import Result

_STATUS = {
    "optimal": "optimal, proved",
    "converged": "converged",
    "round_limit": "stopped at the round limit",
    "infeasible": "infeasible, proved: no schedule meets every limit",
}


def some(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def describe(result: "Result") -> Iterator[tuple[str, str]]:
    """Pairs of a label and a line of text."""
    summary, horizon = result.summary(), result.scenario.horizon
    stays = f" with {summary['stays']:,} stays" if "stays" in summary else ""
    yield (
        "Scenario",
        (
            f"{summary['scenario']}: {counted(summary['chargers'], 'charger')}{stays}, "
            f"{counted(summary['nodes'], 'node')} fed from bus {summary['source_bus']}, "
            f"{counted(horizon.slots, 'slot')} of {horizon.slot_minutes:g} min"
        ),
    )
    groups = f" with {counted(len(result.grouping.subsets), 'group')}" if result.grouping else ""
    yield "Method", result.method + groups + (f", on an emulated {summary['mcu']}" if result.mcu else "")
    uncontrolled = (result.method, result.status) == ("uncontrolled", "converged")
    status = "each car charges as it comes" if uncontrolled else _STATUS[result.status]
    yield (
        "Status",
        f"{status} ({counted(result.rounds, 'round')}, {result.solve_seconds:.3g} s)",
    )
    yield "Limits", "all met" if result.limits_met else "NOT MET: " + ", ".join(result.unmet)
    yield from _breaches(result)
    yield (
        "Objective",
        f"{result.objective_kw2:,.0f} kW^2, at most {result.gap_bound:.1e} of that above the optimum",
    )
    yield "Peak", f"{summary['peak_kw']:,.1f} kW"
    if result.cost is not None:
        kwh = result.node_kw.sum() * horizon.slot_hours
        yield "Cost", f"{result.cost:,.2f} for {kwh:,.1f} kWh from the grid, in the tariff's currency"
    ac = "has no solution" if result.min_ac_voltage_pu is None else f"gives {result.min_ac_voltage_pu:.5f}"
    yield (
        "Voltage",
        (
            f"lowest {result.min_voltage_pu:.5f} p.u. (bus {summary['min_voltage_bus']}, "
            f"{summary['min_voltage_slot']}), limit {summary['v_min_pu']:g}; the AC flow {ac}"
        ),
    )
    if result.max_line_loading is not None:
        yield "Lines", f"at most {result.max_line_loading:.2%} of a limit"
    if result.layout:
        yield (
            "Link",
            (
                f"{result.downlink_bytes:,} B down and {result.traffic.uplink_bytes:,} B up; "
                f"at most {counted(result.traffic.most_rows, 'row')} a broadcast"
            ),
        )
    if "faults" in summary:
        met = [f"{count:,} {kind.replace('_', ' ')}" for kind, count in summary["faults"].items() if count]
        yield (
            "Faults",
            f"{', '.join(met) or 'none met'}; {summary['simulated_seconds']:.3g} s simulated (an estimate)",
        )
    yield from _overload(result)
    for note in result.notes:
        yield "Note", note


def _breaches(result: "Result") -> Iterator[tuple[str, str]]:
    """When and where this schedule breaks a limit."""
    feeder = result.scenario.feeder
    least = feeder.v_min_pu - VOLTAGE_TOLERANCE_PU
    for limit in result.unmet:
        if limit == "voltage":
            words, excess = "the voltage is too low", least - result.voltage_pu
        elif limit == "AC voltage":
            words, excess = "the AC voltage is too low", least - np.nan_to_num(result.ac_voltage_pu)
        elif limit == "line":
            words, excess = (
                "a line is over its limit",
                np.nan_to_num(result.line_loading) - 1 - LINE_TOLERANCE,
            )
        else:
            continue
        if (broken := excess > 0).any():
            times, worst = some(ranges(result.scenario.horizon, excess.max(0) > 0)), excess.max(1).argmax()
            buses = counted(int(broken.any(1).sum()), "bus", "buses")
            yield "Broken", f"{words} from {times} ({buses}, worst at '{feeder.buses[worst]}')"


def _overload(result: "Result") -> Iterator[tuple[str, str]]:
    causes = {"base load": "the base load alone breaks", "fleet": "the fleet cannot be charged within"}
    limits = {"voltage": "the voltage limit at bus", "line": "the limit of the line to bus"}
    for cause, limit in dict.fromkeys((culprit.cause, culprit.limit) for culprit in result.culprits):
        alike = [culprit for culprit in result.culprits if (culprit.cause, culprit.limit) == (cause, limit)]
        named = {slot for culprit in alike for slot in culprit.slots}
        times = some(ranges_of(result.scenario.horizon, named))
        buses = some([f"'{culprit.bus}'" for culprit in alike])
        yield ("Overload", f"{causes[cause]} {limits[limit]} {buses}, from {times}")
    if (
        any(culprit.cause == "fleet" for culprit in result.culprits)
        and result.scenario.settings.give_way == "voltage"
    ):
        yield "Gave way", "the limits, so every car is charged; --give-way energy holds the limits instead"
    yield from shortfalls(result.shortfall_kwh)


def shortfalls(short: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    if short:
        worst = [f"{car} {short[car]:.2f}" for car in sorted(short, key=short.__getitem__, reverse=True)]
        yield "Shortfall", f"{sum(short.values()):,.1f} kWh over {counted(len(short), 'car')}: {some(worst)}"
