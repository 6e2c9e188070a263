"""A result in words, for the terminal and the report."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from spmds_py.words import counted, some

from .times import ranges_of
from .verdict import breaches, extremes, verdict

if TYPE_CHECKING:
    from .result import Result

_STATUS = {
    "optimal": "optimal, proved",
    "converged": "converged",
    "round_limit": "stopped at the round limit",
    "infeasible": "infeasible, proved: no schedule meets every limit",
}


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
    yield "Limits", verdict(result)
    yield from breaches(result)
    yield "Objective", f"{result.objective_kw2:,.0f} kW^2{_gap(result)}"
    error = result.curve_error_kw
    curve = "" if error is None else f"; the load is proved within {error:,.2f} kW (RMS) of the optimal curve"
    yield "Peak", f"{summary['peak_kw']:,.1f} kW{curve}"
    if result.cost is not None:
        kwh = result.node_kw.sum() * horizon.slot_hours
        yield "Cost", f"{result.cost:,.2f} for {kwh:,.1f} kWh from the grid, in the tariff's currency"
    yield from extremes(result)
    if result.layout:
        yield (
            "Link",
            (
                f"{result.downlink_bytes:,} B down and {result.traffic.uplink_bytes:,} B up; "
                f"at most {counted(result.traffic.most_rows, 'row')} a broadcast"
            ),
        )
    if "link" in summary:
        below = summary.get("bytes_below_concentrators")
        hubs = "" if below is None else f", above concentrators that had {below:,} B below them"
        yield (
            "Frames",
            f"over {summary['link']}{hubs}; about {summary['simulated_seconds']:,.1f} s (an estimate)",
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


def _gap(result: "Result") -> str:
    """The proved gap is of whatever was to be least first."""
    settings, gap = result.scenario.settings, f"{result.gap_bound:.1e}"
    if settings.give_way == "energy" and any(culprit.cause == "fleet" for culprit in result.culprits):
        return f"; the shortfall is at most {gap} of the energy above the least"
    if settings.objective == "cost":
        return f"; the cost is at most {gap} of (price range x energy) above the least"
    return f", at most {gap} of that above the optimum"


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
