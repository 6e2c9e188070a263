"""A simulated day's files: `setpoints.csv`, `summary.json` and a report."""

import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.canvas import BLUE, GREEN, GREY, ORANGE, RED, evenly, legend_below, plain_numbers, sampled
from spmds_py.field.day.day import Day
from spmds_py.field.day.stays import stays_of

from .folder import publish
from .limits import draw_limit, draw_lines
from .outputs import RESULT_FILES, SETPOINTS, SUMMARY, csv_text
from .page import page_files, report_names
from .picture import Picture, Progress
from .timeline import steps, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CARS = 200
_POINTS = 1000  # across a figure


def save_day(
    day: Day, folder: str | PathLike[str], *, report: bool = True, progress: Progress | None = None
) -> None:
    """Write the day's files into `folder`, all or none."""
    files = {
        SETPOINTS: "".join(_setpoint_lines(day)).encode(errors="replace"),
        SUMMARY: (json.dumps(day.summary(), indent=2, allow_nan=False) + "\n").encode(),
    }
    if report:
        drawn = {"load": _load(day), "lines": _lines(day), "voltage": _voltage(day)}
        drawn |= {"currents": _currents(day), "link": _link(day)}
        files |= page_files(
            f"{day.scenario.name}: a simulated day",
            day.facts(),
            (),
            drawn,
            progress=progress,
            verdict=_verdict(day),
        )
    publish(Path(folder), files, outdated=[*RESULT_FILES, *report_names(Path(folder))])


def _setpoint_lines(day: Day) -> Iterator[str]:
    fleet = day.scenario.fleet
    names = [csv_text(name) for name in fleet.cars or fleet.ids]
    yield "seconds,id,amps,kw\n"
    # Within a second, falls come first, so that no limit seems passed between two rows.
    seconds, charger, amps, kw = day.setpoints[np.lexsort((day.changes_kw > 0, day.setpoints[:, 0]))].T
    for row in zip(seconds.astype(int), charger.astype(int), amps, kw, strict=True):
        yield f"{row[0]},{names[row[1]]},{row[2]:g},{row[3]:.9g}\n"


def _verdict(day: Day) -> tuple[str, str]:
    if day.broken:
        return "unmet", f"A limit was passed: {', '.join(day.broken)}."
    if short := sum(day.shortfall_kwh.values()):
        return "linear", f"Every limit held {day.judged}. The cars went without {short:,.2f} kWh."
    return "", f"Every car got its energy, and every limit held {day.judged}."


def _finish(axes: "Axes", day: Day, share: float = 1) -> None:
    for number, (start, end) in enumerate(day.outages):
        axes.axvspan(start / 60, end / 60, color=RED, alpha=0.12, lw=0, label="" if number else "Outage")
    time_axis(axes, day.scenario.horizon, share)


def _load(day: Day) -> Picture:
    horizon, price, total = day.scenario.horizon, day.scenario.price, day.total_kw
    starts = np.arange(0, len(total), max(len(total) // _POINTS, 1))
    edges = np.append(starts, len(total)) / 60

    def draw(figure: "Figure") -> None:
        axes, base = figure.subplots(), (total - day.charging_kw)[starts]
        highest = np.maximum.reduceat(total, starts)
        axes.stairs(base, edges, fill=True, color=GREY, alpha=0.3, label="Base load")
        axes.stairs(highest, edges, baseline=base, fill=True, color=BLUE, alpha=0.18)
        axes.stairs(highest, edges, baseline=None, color=BLUE, lw=1.4, label="With the cars")
        axes.set(title="Total load", ylabel="Load (kW)")
        plain_numbers(axes.yaxis)
        if price is not None:
            steps(right := axes.twinx(), horizon, price, color=GREEN, lw=1.4)
            right.set_ylabel("Price of a kWh", color=GREEN)
            right.grid(False)
        _finish(axes, day)
        legend_below(axes)

    caption = f"Each point is the highest second of {starts[1]:,}." if starts[1] > 1 else "Second by second."
    return Picture("Total load", f"{caption} The peak is {total.max():,.1f} kW.", draw)


def _lines(day: Day) -> Picture | None:
    loading, buses = day.extremes.loading, day.scenario.feeder.buses
    if not len(limited := np.flatnonzero(~np.isnan(loading).all(1))):
        return None

    def draw(figure: "Figure") -> None:
        draw_lines(
            axes := figure.subplots(),
            day.scenario.horizon,
            [buses[node] for node in limited],
            100 * loading[limited],
        )
        _finish(axes, day)
        legend_below(axes, 4)

    caption = "Each line at its fullest second in each slot. It is named by the bus that it feeds."
    return Picture("Line loading", caption, draw, 4, 4.6)


def _voltage(day: Day) -> Picture:
    horizon, limit, lowest = day.scenario.horizon, day.scenario.feeder.v_min_pu, day.extremes.lowest_pu

    def draw(figure: "Figure") -> None:
        axes, others = figure.subplots(), lowest[np.argsort(lowest.min(1))[evenly(len(lowest), 40)]]
        steps(axes, horizon, others, color=GREY, lw=0.5, label=["Other buses", *[""] * (len(others) - 1)])
        steps(axes, horizon, np.fmin.reduce(lowest), color=BLUE, lw=2, label="The lowest bus")
        draw_limit(axes, limit, f"Limit, {limit:g} p.u.")
        axes.set(title="Voltage", ylabel="Voltage (p.u.)")
        _finish(axes, day)
        legend_below(axes)

    return Picture("Voltage", "Each bus at its lowest second in each slot.", draw)


def _currents(day: Day) -> Picture:
    stays, length = stays_of(day.scenario), len(day.charging_kw)
    arrivals = np.argsort([own[0].start if own else length for own in stays], kind="stable")
    shown, times = arrivals[evenly(len(stays), _MOST_CARS)], (np.arange(_POINTS) + 0.5) * length / _POINTS
    # A DC charger has a power and no current.
    column, unit = (
        (3, "Power (kW)")
        if ((day.setpoints[:, 2] == 0) & (day.setpoints[:, 3] > 0)).any()
        else (2, "Current (A)")
    )
    values = np.full((len(shown), _POINTS), np.nan)
    for row, charger in zip(values, shown, strict=True):
        own = day.setpoints[day.setpoints[:, 1] == charger]
        held = np.append(0, own[:, column])[own[:, 0].searchsorted(times, "right")]
        for start, end, _ in stays[charger]:
            np.copyto(row, held, where=(start <= times) & (times < end))

    def draw(figure: "Figure") -> None:
        axes, extent = figure.subplots(), (0, length / 60, len(shown) + 0.5, 0.5)
        brightest = np.quantile(values[values > 0], 0.99) if (values > 0).any() else 1
        image = axes.imshow(
            values, extent=extent, aspect="auto", interpolation="nearest", vmin=0, vmax=brightest
        )
        figure.colorbar(image, ax=axes, label=unit, extend="max")
        axes.set(title="One row a charger", ylabel="Chargers, earliest arrival first", facecolor="#dddddd")
        axes.locator_params("y", integer=True, min_n_ticks=1)
        axes.grid(False)
        time_axis(axes, day.scenario.horizon, 0.8)

    caption = f"This shows {sampled(len(shown), len(stays), 'chargers')}; setpoints.csv has every change."
    return Picture("Currents", caption + " Grey means not plugged in.", draw, 4.5, 5)


def _link(day: Day) -> Picture:
    down, up = 100 * day.site.usage.busy_seconds / 60
    minutes = np.arange(len(down) + 1)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.stairs(down + up, minutes, baseline=down, fill=True, color=ORANGE, label="From the chargers")
        axes.stairs(down, minutes, fill=True, color=BLUE, label="From the controller")
        axes.set(title=f"The link ({day.site.medium.name})", ylabel="Busy (% of each minute)")
        _finish(axes, day)
        legend_below(axes)

    caption = "Most is planning, just before each slot begins. The times are estimates from the link's rate."
    caption += " Each charger has a link of its own, and this is their sum." * (not day.site.medium.shared)
    return Picture("The link's use", caption, draw, 3.2, 3.6)
