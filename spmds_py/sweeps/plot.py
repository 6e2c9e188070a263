"""A sweep at a glance: a line for each setting, a panel for each figure, a dot for each seed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from spmds_py.canvas import RED, evenly, label, plain_numbers, render, sampled
from spmds_py.model.checks import one_of
from spmds_py.report.comparison import METHOD_COLOURS
from spmds_py.solving.compare import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXES = {"scenario": "{}", "method": "{}", "groups": "r = {}", "mcu": "{}", "loss": "loss {:g}"}
_PANELS = {
    "rounds": "Rounds",
    "gap_bound": "Proved gap",
    "min_voltage_pu": "Lowest voltage (p.u.)",
    "cost": "Cost",
    "downlink_bytes": "Sent down (bytes)",
    "buffer_bytes": "Buffers (bytes)",
    "instructions": "Instructions an update",
}
_MOST_LINES = 60


def _dots(axes: "Axes", key: str, lines: Sequence[Sequence[Row]]) -> None:
    linear = key in ("min_voltage_pu", "cost")
    values = []
    for height, rows in enumerate(lines):
        shade = METHOD_COLOURS[rows[0]["method"]]
        for met, marker in ((True, "o"), (False, "x")):
            found = [row[key] for row in rows if row["limits_met"] is met and row.get(key) is not None]
            found = [value for value in found if linear or value > 0]
            if found:
                axes.plot(found, [height] * len(found), marker, color=shade, alpha=0.8)
            values += found
    if values and not linear and max(values) > 30 * min(values):
        axes.set_xscale("log")
        axes.locator_params("x", numticks=5)
        axes.minorticks_off()
    else:
        axes.locator_params("x", nbins=3)
        axes.set_xlim(None if linear else 0, None if linear else 1.15 * max(values, default=1))
    if key.endswith(("_bytes", "instructions")):
        from matplotlib.ticker import EngFormatter

        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    else:
        plain_numbers(axes.xaxis)
    axes.tick_params("x", labelsize=9, labelrotation=45)
    axes.set_title(_PANELS[key], size=10)


def _settings(rows: Sequence[Row]) -> tuple[dict[tuple[str, ...], list[Row]], int]:
    """The rows of each setting that is shown, by the values that tell it apart, and the number of all."""
    varying = [axis for axis in _AXES if axis == "method" or len({row[axis] for row in rows} - {None}) > 1]
    settings: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        name = tuple(_AXES[axis].format(row[axis]) for axis in varying if row[axis] is not None)
        settings.setdefault(name, []).append(row)
    every = list(settings)
    return {every[index]: settings[every[index]] for index in evenly(len(every), _MOST_LINES)}, len(every)


def _name_lines(axes: "Axes", settings: dict[tuple[str, ...], list[Row]]) -> None:
    axes.set_yticks(range(len(settings)), [", ".join(map(label, name)) for name in settings])
    axes.set_ylim(len(settings) - 0.5, -0.5)
    for text, line in zip(axes.get_yticklabels(), settings.values(), strict=True):
        if any(row["error"] for row in line):
            text.set_color(RED)


def draw_panel(axes: "Axes", rows: Sequence[Row], key: str) -> None:
    one_of("kind", key, _PANELS)
    settings, _ = _settings(rows)
    _dots(axes, key, list(settings.values()))
    _name_lines(axes, settings)


def plot(rows: Sequence[Row]) -> bytes:
    settings, count = _settings(rows)
    keys = [key for key in _PANELS if any(row.get(key) for row in rows)] or ["rounds"]

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, len(keys), sharey=True, squeeze=False)[0]
        for axes, key in zip(panels, keys, strict=True):
            _dots(axes, key, list(settings.values()))
        _name_lines(panels[0], settings)
        figure.supxlabel(
            f"This shows {sampled(len(settings), count, 'settings')}. A mark is one run, and a cross "
            "is one that breaks a limit. A red name has a failed run.",
            size=10,
        )

    return render(draw, 3.5 + 2 * max(len(keys), 3), 1.4 + 0.26 * len(settings))
