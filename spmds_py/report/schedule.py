"""Figures of the schedule over time: load, price, voltage and charging rates."""

from dataclasses import replace
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from spmds_py.canvas import BLUE, GREEN, GREY, ORANGE, RED, evenly, legend_below, plain_numbers, png, sampled
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import Sessions
from spmds_py.grid.power_flow import linear_voltage_pu
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.results.result import Result
from spmds_py.solving.baselines import uncontrolled_rates
from spmds_py.words import counted

from .picture import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, DAY_MINUTES)
_MOST_BUSES = 2000
_MOST_CARS = 300
_MOST_CURVES = 12
_CELLS_AT_ONCE = 1 << 16


def _time_axis(axes: "Axes", horizon: Horizon, most_ticks: int) -> None:
    """Label an axis that runs in minutes from the start with the local clock."""
    span = horizon.edges[-1]
    days = ceil(span / most_ticks / DAY_MINUTES) * DAY_MINUTES
    ticks = np.arange(0, span + 1e-6, next((m for m in _TICK_MINUTES if span / m <= most_ticks), days))
    texts, last_day = [], None
    for when in map(horizon.at, ticks):
        day = (
            f"{when.day} {when:%b}"
            if horizon.dated
            else f"day {(when.date() - horizon.first.date()).days + 1}"
        )
        named = day != last_day and (horizon.dated or span > DAY_MINUTES)
        texts.append(f"{when:%H:%M}\n{day}" if named else f"{when:%H:%M}")
        last_day = day
    axes.set_xticks(ticks, texts)
    axes.set(xlim=(0, span), xlabel=f"Time ({horizon.timezone or 'hh:mm'})")


def _steps(axes: "Axes", horizon: Horizon, values: Floats, **style: Any) -> None:
    axes.plot(horizon.edges, np.append(values, values[-1]), drawstyle="steps-post", **style)


def _uncontrolled_kw(sessions: Sessions) -> Floats:
    """The fleet's load if every car charged on arrival, a few cars at a time to spare memory."""
    total, step = np.zeros(sessions.cap.shape[1]), _CELLS_AT_ONCE // sessions.cap.shape[1] + 1
    for first in range(0, len(sessions.cap), step):
        cars = slice(first, first + step)
        few = replace(sessions, need=sessions.need[cars], cap=sessions.cap[cars])
        total += sessions.max_kw[cars] @ uncontrolled_rates(few)
    return total


def load(result: Result) -> Picture:
    problem, horizon = Problem.of(result.scenario), result.scenario.horizon
    base, total = problem.base, result.total_kw
    uncontrolled = base + _uncontrolled_kw(problem.sessions)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.stairs(base, horizon.edges, fill=True, color=GREY, alpha=0.3, label="Base load")
        axes.stairs(total, horizon.edges, baseline=base, fill=True, color=BLUE, alpha=0.18)
        name = f"With uncontrolled charging (peak {uncontrolled.max():,.1f} kW)"
        _steps(axes, horizon, uncontrolled, color=ORANGE, lw=1.8, label=name)
        name = f"With this schedule (peak {total.max():,.1f} kW)"
        _steps(axes, horizon, total, color=BLUE, lw=2.2, label=name)
        cars = len(result.scenario.fleet.car_ids)
        axes.set(
            ylabel="Total load (kW)", title=f"Feeder load with {counted(cars, 'EV')}, method {result.method}"
        )
        plain_numbers(axes.yaxis)
        _time_axis(axes, horizon, 13)
        legend_below(axes)

    caption = (
        f"The base load peaks at {base.max():,.1f} kW. Charging on arrival would make that "
        f"{uncontrolled.max():,.1f} kW, and this schedule makes it {total.max():,.1f} kW."
    )
    return Picture("Total load", caption, png(draw))


def price(result: Result) -> Picture | None:
    scenario, horizon = result.scenario, result.scenario.horizon
    if (prices := scenario.price) is None:
        return None
    charging, uncontrolled = result.node_kw.sum(0), _uncontrolled_kw(Problem.of(scenario).sessions)

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 3))
        _steps(above, horizon, prices, color=GREEN, lw=1.8)
        above.set(title="The tariff, and when the cars charge", ylabel="Price of a kWh")
        _steps(below, horizon, uncontrolled, color=ORANGE, lw=1.8, label="Uncontrolled")
        below.stairs(charging, horizon.edges, fill=True, color=BLUE, alpha=0.18)
        _steps(below, horizon, charging, color=BLUE, lw=2.2, label="This schedule")
        below.set(ylabel="Charging (kW)")
        plain_numbers(below.yaxis)
        _time_axis(below, horizon, 13)
        legend_below(below)

    caption = (
        f"This schedule costs {result.cost:,.2f} in the tariff's currency. Charging on arrival would cost "
        f"{prices @ uncontrolled * horizon.slot_hours:,.2f}. Neither figure includes the base load."
    )
    if scenario.settings.objective != "cost":
        caption += " This run flattened the load; --objective cost looks for the least cost."
    return Picture("Price and cost", caption, png(draw, height=5))


def voltage(result: Result) -> Picture:
    scenario = result.scenario
    feeder, horizon = scenario.feeder, scenario.horizon
    base = linear_voltage_pu(feeder, scenario.base_kw, scenario.base_kvar)
    ranks = evenly(len(base), _MOST_BUSES)
    curves: tuple[tuple[Floats, dict[str, Any]], ...] = (
        (base, {"color": GREY, "label": "Base load alone, linear"}),
        (result.voltage_pu, {"color": BLUE, "lw": 2.2, "label": "This schedule, linear"}),
        (result.ac_voltage_pu, {"color": GREEN, "label": "This schedule, AC"}),
    )

    def draw(figure: "Figure") -> None:
        by_slot, by_bus = figure.subplots(1, 2, width_ratios=(3, 2))
        for values, style in curves:
            _steps(by_slot, horizon, values.min(0), **style)
            lowest = np.sort(np.fmin.reduce(values, axis=1))[ranks]
            by_bus.plot(1 + ranks, lowest, marker="." if len(ranks) < 40 else "", **style)
        for axes in (by_slot, by_bus):
            axes.axhline(
                feeder.v_min_pu, color=RED, ls="--", lw=1.2, label=f"Limit, {feeder.v_min_pu:g} p.u."
            )
        by_slot.set(title="The lowest bus in each slot", ylabel="Voltage (p.u.)")
        by_bus.set(title="Each bus at its lowest", ylabel="Voltage (p.u.)", xlabel="Buses, lowest first")
        by_bus.locator_params("x", integer=True, nbins=5)
        plain_numbers(by_bus.xaxis)
        _time_axis(by_slot, horizon, 7)
        legend_below(by_slot)

    caption = (
        "The limit is stated on the linear model (LinDistFlow). The AC check solves the full DistFlow "
        f"equations, with losses. The right panel shows {sampled(len(ranks), len(base), 'buses')}."
    )
    if collapsed := int(np.isnan(result.ac_voltage_pu).any(0).sum()):
        caption += f" The AC flow has no solution in {collapsed:,} of the slots, which its curves leave out."
    return Picture("Voltage", caption, png(draw))


def rates(result: Result) -> Picture:
    fleet, horizon = result.scenario.fleet, result.scenario.horizon
    cars = evenly(len(fleet.car_ids), _MOST_CARS)
    stays = np.flatnonzero(np.isin(fleet.car, cars))
    whose = cars[:, None] == fleet.car[stays]
    kw, cap = whose @ (fleet.max_kw[stays, None] * result.rates[stays]), whose @ fleet.cap[stays]
    by_time = np.argsort(kw @ horizon.edges[1:] / np.maximum(kw.sum(1), 1e-30), kind="stable")
    kw, away = kw[by_time], cap[by_time] == 0
    curves = kw[evenly(len(kw), _MOST_CURVES)]
    brightest = np.quantile(kw[kw > 0], 0.99) if kw.any() else 1  # a few fast chargers would dim the rest

    def draw(figure: "Figure") -> None:
        every, some = figure.subplots(1, 2, width_ratios=(5, 4))
        image = every.imshow(
            np.ma.masked_where(away, kw),
            extent=(0, horizon.edges[-1], len(kw) + 0.5, 0.5),
            aspect="auto",
            interpolation="nearest",
            vmin=0,
            vmax=brightest,
        )
        figure.colorbar(image, label="Power drawn (kW)", extend="max")
        every.set(title="One row a car", ylabel="Cars, earliest charging first", facecolor="#dddddd")
        every.locator_params("y", integer=True, min_n_ticks=1)
        every.grid(False)
        for curve in curves:
            _steps(some, horizon, curve, lw=1.1)
        some.set(title=f"{len(curves)} of those rows", ylabel="Power drawn (kW)")
        for axes in (every, some):
            _time_axis(axes, horizon, 5)

    caption = f"This shows {sampled(len(cars), len(fleet.car_ids), 'cars')}; schedule.csv has every one."
    return Picture("Charging rates", caption + " Grey means not plugged in." * bool(away.any()), png(draw))
