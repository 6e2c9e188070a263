"""Figures of the schedule over time: load, price and charging rates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    evenly,
    label,
    legend_below,
    panels,
    plain_numbers,
    sampled,
)
from spmds_py.errors import InputError
from spmds_py.model import Faults
from spmds_py.model.checks import Flags, Floats
from spmds_py.results.result import Result
from spmds_py.solving.solver import solve
from spmds_py.words import counted

from .picture import Picture
from .timeline import steps, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CARS = 300
_MOST_CURVES = 12
_MOST_NAMED = 16


def uncontrolled(result: Result) -> Result:
    """What the figures set a schedule against: the same cars, each charging as it comes."""
    if result.method == "uncontrolled":
        return result
    return solve(replace(result.scenario, faults=Faults()), "uncontrolled")


def base_kw(result: Result) -> Floats:
    return result.total_kw - result.node_kw.sum(0)


def draw_load(axes: "Axes", result: Result, at_once: Result) -> None:
    horizon, base, total = result.scenario.horizon, base_kw(result), result.total_kw
    axes.stairs(base, horizon.edges, fill=True, color=GREY, alpha=0.3, label="Base load")
    axes.stairs(total, horizon.edges, baseline=base, fill=True, color=BLUE, alpha=0.18)
    name = f"Uncontrolled (peak {at_once.total_kw.max():,.1f} kW)"
    steps(axes, horizon, at_once.total_kw, color=ORANGE, lw=1.8, label=name)
    steps(axes, horizon, total, color=BLUE, lw=2.2, label=f"This schedule (peak {total.max():,.1f} kW)")
    cars = counted(len(result.scenario.fleet.car_ids), "car")
    axes.set(ylabel="Total load (kW)", title=f"Load with {cars}, by {result.method}")
    plain_numbers(axes.yaxis)
    time_axis(axes, horizon)


def load(result: Result, at_once: Result) -> Picture:
    def draw(figure: "Figure") -> None:
        draw_load(axes := figure.subplots(), result, at_once)
        legend_below(axes)

    caption = (
        f"The base load, which is all but the cars, peaks at {base_kw(result).max():,.1f} kW. Charging on "
        f"arrival would make that {at_once.total_kw.max():,.1f} kW, and this schedule makes it "
        f"{result.total_kw.max():,.1f} kW."
    )
    return Picture("Total load", caption, draw)


def draw_price(axes: "Axes", result: Result) -> None:
    scenario = result.scenario
    if scenario.price is None:
        raise InputError("this scenario has no tariff, so there is no price to draw")
    steps(axes, scenario.horizon, scenario.price, color=GREEN, lw=1.8)
    axes.set(title="The tariff", ylabel="Price of a kWh")
    time_axis(axes, scenario.horizon)


def price(result: Result, at_once: Result) -> Picture | None:
    scenario, horizon = result.scenario, result.scenario.horizon
    if scenario.price is None:
        return None
    charging = result.node_kw.sum(0)

    def draw(figure: "Figure") -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 3))
        draw_price(above, result)
        above.set(title="The tariff, and when the cars charge", xlabel="")
        steps(below, horizon, at_once.node_kw.sum(0), color=ORANGE, lw=1.8, label="Uncontrolled")
        below.stairs(charging, horizon.edges, fill=True, color=BLUE, alpha=0.18)
        steps(below, horizon, charging, color=BLUE, lw=2.2, label="This schedule")
        below.set(ylabel="Charging (kW)")
        plain_numbers(below.yaxis)
        time_axis(below, horizon)
        legend_below(below)

    caption = (
        f"This schedule costs {result.cost:,.2f} in the tariff's currency. Charging on arrival would cost "
        f"{at_once.cost:,.2f}. Neither figure includes the base load."
    )
    if scenario.settings.objective != "cost":
        caption += " This run flattened the load; --objective cost looks for the least cost."
    return Picture("Price and cost", caption, draw, 5, 5)


def _some_cars(result: Result) -> tuple[Floats, Flags, list[str]]:
    """The power of a sample of the cars, earliest charging first, where each is away, and their ids."""
    fleet, horizon = result.scenario.fleet, result.scenario.horizon
    cars = evenly(len(fleet.car_ids), _MOST_CARS)
    stays = np.flatnonzero(np.isin(fleet.car, cars))
    whose = cars[:, None] == fleet.car[stays]
    kw, cap = whose @ (fleet.max_kw[stays, None] * result.rates[stays]), whose @ fleet.cap[stays]
    by_time = np.argsort(kw @ horizon.edges[1:] / np.maximum(kw.sum(1), 1e-30), kind="stable")
    return kw[by_time], cap[by_time] == 0, [fleet.car_ids[car] for car in cars[by_time]]


def draw_rates(axes: "Axes", result: Result) -> None:
    (kw, away, ids), horizon = _some_cars(result), result.scenario.horizon
    brightest = np.quantile(kw[kw > 0], 0.99) if kw.any() else 1  # a few fast chargers would dim the rest
    image = axes.imshow(
        np.ma.masked_where(away, kw),
        extent=(0, horizon.edges[-1], len(kw) + 0.5, 0.5),
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=brightest,
    )
    axes.figure.colorbar(image, ax=axes, label="kW", extend="max")
    axes.set(title="One row a car", ylabel="Cars, earliest charging first", facecolor="#dddddd")
    if len(ids) <= _MOST_NAMED:
        axes.set_yticks(range(1, len(ids) + 1), [label(name, 12) for name in ids], parse_math=False)
    else:
        axes.locator_params("y", integer=True, min_n_ticks=1)
    axes.grid(False)
    time_axis(axes, horizon, share=0.8)


def rates(result: Result) -> Picture:
    (kw, away, _), scenario = _some_cars(result), result.scenario
    curves = kw[evenly(len(kw), _MOST_CURVES)]

    def draw(figure: "Figure") -> None:
        every, some = panels(figure, 5, 4)
        draw_rates(every, result)
        steps(some, scenario.horizon, curves, lw=1.1)
        some.set(title=f"{len(curves)} of those rows", ylabel="Power drawn (kW)")
        time_axis(some, scenario.horizon)

    caption = (
        f"This shows {sampled(len(kw), len(scenario.fleet.car_ids), 'cars')}; schedule.csv has every one."
    )
    return Picture("Charging rates", caption + " Grey means not plugged in." * bool(away.any()), draw, 4, 6)
