"""Figures of how near the limits come: voltage, and the loading of lines."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmds_py.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    evenly,
    label,
    legend_below,
    panels,
    plain_numbers,
    sampled,
)
from spmds_py.grid.state import ac_state, linear_state
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.results.result import Result
from spmds_py.results.tables import SERIES
from spmds_py.results.verdict import flow_name

from .picture import Picture
from .timeline import steps, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BUSES = 2000
_NAMED_LINES = (BLUE, GREEN, PINK, SKY)
_MOST_LINES = 60


def draw_limit(axes: "Axes", level: float, name: str) -> None:
    axes.axhline(level, color=RED, ls="--", lw=1.2, label=name)


def _lowest(result: Result, at_once: Result) -> Iterator[tuple[Floats, dict[str, Any]]]:
    scenario = result.scenario
    if scenario.places is None:
        base = linear_state(scenario, 0 * result.node_kw)
    else:
        base = ac_state(scenario, np.zeros((len(scenario.places), scenario.horizon.slots)))
    yield base.lowest_pu, {"color": GREY, "label": "Base load alone"}
    uncontrolled = at_once.voltage_pu if scenario.places is None else at_once.ac_voltage_pu
    yield uncontrolled, {"color": ORANGE, "label": "Uncontrolled"}
    if scenario.places is None:
        yield result.voltage_pu, {"color": BLUE, "lw": 2.2, "label": "This schedule"}
        yield result.ac_voltage_pu, {"color": GREEN, "label": "This schedule, AC"}
    else:
        yield result.ac_voltage_pu, {"color": BLUE, "lw": 2.2, "label": "This schedule"}


def _nears_upper_limit(result: Result) -> bool:
    """Otherwise that limit would only squeeze the curves that matter."""
    feeder = result.scenario.feeder
    return (result.max_ac_voltage_pu or 0) > feeder.v_max_pu - (feeder.v_max_pu - feeder.v_min_pu) / 4


def draw_voltage(axes: "Axes", result: Result, at_once: Result) -> None:
    horizon, feeder = result.scenario.horizon, result.scenario.feeder
    for values, style in _lowest(result, at_once):
        steps(axes, horizon, values.min(0), **style)
    draw_limit(axes, feeder.v_min_pu, f"Limit, {feeder.v_min_pu:g} p.u.")
    axes.set(title="The lowest bus in each slot", ylabel="Voltage (p.u.)")
    if _nears_upper_limit(result):
        steps(axes, horizon, result.ac.highest_pu.max(0), color=PINK, label="Highest bus, AC")
        draw_limit(axes, feeder.v_max_pu, f"Limit, {feeder.v_max_pu:g} p.u.")
        axes.set_title("The lowest and highest bus")
    time_axis(axes, horizon)


def voltage(result: Result, at_once: Result) -> Picture:
    buses = len(result.voltage_pu)
    ranks = evenly(buses, _MOST_BUSES)

    def draw(figure: "Figure") -> None:
        by_slot, by_bus = panels(figure, 3, 2)
        draw_voltage(by_slot, result, at_once)
        for values, style in _lowest(result, at_once):
            lowest = np.sort(np.fmin.reduce(values, axis=1))[ranks]
            by_bus.plot(1 + ranks, lowest, marker="." if len(ranks) < 40 else "", **style)
        draw_limit(by_bus, result.scenario.feeder.v_min_pu, "")
        by_bus.set(title="Each bus at its lowest", ylabel="Voltage (p.u.)", xlabel="Buses, lowest first")
        by_bus.locator_params("x", integer=True, nbins=5)
        plain_numbers(by_bus.xaxis)
        legend_below(by_slot)

    caption = (
        f"Every curve comes from {flow_name(result)}, and a bus counts with its lowest phase."
        if result.scenario.places
        else "The limit is stated on the linear model (LinDistFlow), which gives every curve but those "
        "marked AC. They have the line losses too."
    )
    caption += f" The second panel shows {sampled(len(ranks), buses, 'buses')}."
    if collapsed := int(np.isnan(result.ac_voltage_pu).any(0).sum()):
        caption += f" The AC flow has no solution in {collapsed:,} of the slots, which its curves leave out."
    return Picture("Voltage", caption, draw, 4, 6.5)


def voltage_by_phase(result: Result) -> Picture | None:
    if (phases := result.ac.phases_pu) is None:
        return None
    horizon, feeder = result.scenario.horizon, result.scenario.feeder

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for phase, (lowest, highest, shade) in enumerate(zip(*phases, (BLUE, GREEN, ORANGE), strict=True), 1):
            if not np.isnan(lowest).all():
                steps(axes, horizon, lowest, color=shade, lw=1.8, label=f"Phase {phase}")
                steps(axes, horizon, highest, color=shade, lw=1.2, ls=(0, (1, 1)))
        draw_limit(axes, feeder.v_min_pu, f"Limits, {feeder.v_min_pu:g} and {feeder.v_max_pu:g}")
        draw_limit(axes, feeder.v_max_pu, "")
        axes.set(title="Each phase at its lowest and highest bus", ylabel="Voltage (p.u.)")
        time_axis(axes, horizon)
        legend_below(axes, 4)

    caption = (
        f"By {flow_name(result)}, under this schedule. A solid line is the lowest voltage anywhere on that "
        "phase, and a dotted one the highest."
    )
    return Picture("Voltage by phase", caption, draw, 4, 4.6)


def draw_lines(axes: "Axes", horizon: Horizon, names: Sequence[str], percent: Floats) -> None:
    """The fullest lines, the first few of them in colours, and the limit."""
    fullest = np.lexsort((-percent.mean(1), -percent.max(1).round(1)))[:_MOST_LINES]
    for line, shade in zip(fullest, _NAMED_LINES, strict=False):
        steps(
            axes, horizon, percent[line], color=shade, lw=1.8, zorder=3, label=f"To {label(names[line], 16)}"
        )
    if len(others := fullest[len(_NAMED_LINES) :]):
        steps(axes, horizon, percent[others], color=GREY, lw=0.6, label=["Others", *[""] * (len(others) - 1)])
    draw_limit(axes, 100, "Limit")
    axes.set(title="Lines that have a limit", ylabel="Loading (% of the limit)")


def draw_line_loading(axes: "Axes", result: Result, at_once: Result) -> None:
    horizon, (_, names, rows) = result.scenario.horizon, SERIES["line_loading"](result)
    percent = 100 * np.array(rows)
    worst = 100 * np.fmax.reduce(at_once.line_loading, axis=0)
    steps(axes, horizon, worst, color=ORANGE, label=f"Uncontrolled (up to {worst.max():,.0f} %)")
    draw_lines(axes, horizon, names, percent)
    if worst.max() > (top := max(200, 1.1 * percent.max())):  # it would flatten the schedule's own curves
        axes.set_ylim(min(percent.min(), 0), top)
    time_axis(axes, horizon)


def line_loading(result: Result, at_once: Result) -> Picture | None:
    if not (count := len(SERIES["line_loading"](result).names)):
        return None

    def draw(figure: "Figure") -> None:
        draw_line_loading(axes := figure.subplots(), result, at_once)
        legend_below(axes, 4)

    caption = "A line is named by the bus that it feeds. Uncontrolled is the fullest line in each slot."
    caption += " Each shows its fullest phase." * (result.ac.phases_pu is not None)
    caption += f" These are the fullest {_MOST_LINES} of {count:,}." * (count > _MOST_LINES)
    return Picture("Line loading", caption, draw, 4, 4.6)
