"""`compare`: one scenario by several methods, as a table and as a figure."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmds_py.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    SKY,
    bars,
    checked_formats,
    legend_below,
    plain_numbers,
)
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import one_of
from spmds_py.model.settings import METHODS
from spmds_py.notebook import drawing_on, html_table, pandas
from spmds_py.readers import as_scenario
from spmds_py.results.result import Result
from spmds_py.solving.compare import Row, measured
from spmds_py.words import table_text

from .folder import publish
from .limits import draw_limit
from .outputs import csv_lines
from .picture import Picture, picture_files
from .schedule import base_kw
from .timeline import steps, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
METHOD_COLOURS = dict(zip(METHODS, (BLUE, GREEN, PINK, SKY, ORANGE, BLACK), strict=True))
# Good methods draw nearly the same curve, so each is told by its dashes too.
_DASHES = dict(
    zip(METHODS, ("-", (0, (5, 2)), (0, (3, 3)), (0, (4, 2, 1, 2)), "-", (0, (1, 2))), strict=True)
)
_LINES = (
    ("Status", "status", ""),
    ("Limits met", "limits_met", ""),
    ("Objective, kW^2", "objective_kw2", ",.0f"),
    ("  proved gap, at most", "gap_bound", ".1e"),
    ("Lowest voltage, p.u.", "min_voltage_pu", ".5f"),
    ("  by the AC flow", "min_ac_voltage_pu", ".5f"),
    ("Peak, kW", "peak_kw", ",.1f"),
    ("  load curve off by, at most", "curve_error_kw", ",.2f"),
    ("Cost", "cost", ",.2f"),
    ("Shortfall, kWh", "shortfall_kwh", ",.1f"),
    ("Rounds", "rounds", ","),
    ("Sent down, B", "downlink_bytes", ","),
    ("Sent up, B", "uplink_bytes", ","),
    ("Charger RAM less stack, B", "buffer_bytes", ","),
    ("Time, s", "solve_seconds", ".3f"),
)
_BARS = {
    "rounds": "Rounds",
    "downlink_bytes": "Sent down (bytes)",
    "buffer_bytes": "A charger's buffers (bytes)",
}


def cell(value: object, spec: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return "-" if value is None else format(value, spec)


@dataclass(frozen=True, eq=False)
class Comparison:
    scenario: Scenario
    results: dict[str, Result]
    figures: dict[str, Row]
    left_out: dict[str, str]
    """Each method that could not run, with the reason."""

    def summary(self) -> dict[str, Any]:
        """What `spmds compare --json` prints."""
        return {
            "format": FORMAT,
            "scenario": self.scenario.name,
            "methods": self.figures,
            "left_out": self.left_out,
        }

    def _table(self) -> list[list[str]]:
        rows = self.figures.values()
        lines = (line for line in _LINES if all(line[1] in row for row in rows))
        return [
            [self.scenario.name, *self.figures],
            *([label, *(cell(row[key], spec) for row in rows)] for label, key, spec in lines),
        ]

    def __repr__(self) -> str:
        return "\n".join([table_text(self._table()), *_reasons(self.left_out)])

    def _repr_html_(self) -> str:
        return html_table(self._table()) + html_table(
            [("Left out", one) for one in _reasons(self.left_out)], heading=False
        )

    def to_frame(self) -> Any:
        """A row a method."""
        return pandas().DataFrame.from_dict(self.figures, "index").rename_axis("method")

    def plot(self, ax: "Axes | None" = None, kind: str = "load") -> "Axes":
        """Each method's total `load` or lowest `voltage`, through time."""
        one_of("kind", kind, ("load", "voltage"))
        with drawing_on(ax) as axes:
            self._draw(axes, kind)
            axes.legend(fontsize="small", ncols=2)
        return axes

    def _draw(self, axes: "Axes", kind: str) -> None:
        horizon = self.scenario.horizon
        for method, result in self.results.items():
            values = result.total_kw if kind == "load" else result.voltage_pu.min(0)
            steps(axes, horizon, values, color=METHOD_COLOURS[method], ls=_DASHES[method], label=method)
        if kind == "load":
            axes.stairs(base_kw(result), horizon.edges, fill=True, color=GREY, alpha=0.3, label="Base load")
            axes.set(title="Total load", ylabel="Power (kW)")
            plain_numbers(axes.yaxis)
        else:
            draw_limit(axes, self.scenario.feeder.v_min_pu, "Limit")
            axes.set(title="The lowest bus in each slot", ylabel="Voltage (p.u.)")
        time_axis(axes, horizon)

    def save(self, folder: str | PathLike[str], *, formats: str | Sequence[str] = "png") -> None:
        """Write compare.csv, compare.json and the figure, in each of `formats`."""
        linked = {method: row for method, row in self.figures.items() if row["buffer_bytes"]}

        def draw(figure: "Figure") -> None:
            parts: Any = figure.subfigures(2, height_ratios=(5, 2)) if linked else [figure]
            load, voltage = parts[0].subplots(1, 2)
            self._draw(load, "load")
            self._draw(voltage, "voltage")
            voltage.legend(voltage.lines[-1:], ["Limit"], loc="lower right")
            legend_below(load, 7)
            if linked:
                costs = {title: [row[key] for row in linked.values()] for key, title in _BARS.items()}
                bars(
                    parts[1].subplots(1, 3, sharey=True),
                    list(linked),
                    costs,
                    [METHOD_COLOURS[m] for m in linked],
                )

        rows = [{"method": method} | row for method, row in self.figures.items()]
        tables = {
            "compare.csv": csv_lines([rows[0], *(row.values() for row in rows)]),
            "compare.json": json.dumps(self.summary(), indent=2, allow_nan=False) + "\n",
        }
        picture = Picture("Methods", "", draw, 5.8 if linked else 4)
        publish(Path(folder), {**tables, **picture_files({"compare": picture}, checked_formats(formats))})


def _reasons(left_out: dict[str, str]) -> list[str]:
    return [f"{method} is left out: {reason}" for method, reason in left_out.items()]


def compare(
    scenario: Scenario | str | PathLike[str],
    methods: str | Sequence[str] = METHODS,
    *,
    history: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Solve by each method. `options` are those of `solve`, and `progress` is given (done, total)."""
    loaded, methods = (
        as_scenario(scenario).with_options(**options),
        [methods] if isinstance(methods, str) else methods,
    )
    posed = {method: loaded.with_options(method=method) for method in methods}
    comparison = Comparison(loaded, {}, {}, {})
    for done, (method, one) in enumerate(posed.items()):
        if progress:
            progress(done, len(posed))
        try:
            comparison.results[method], comparison.figures[method] = measured(one, history=history)
        except InputError as error:
            comparison.left_out[method] = str(error)
        except MemoryError:
            comparison.left_out[method] = "this computer has too little memory for it"
    if not comparison.results:
        raise InputError("; ".join(_reasons(comparison.left_out)) or "there are no methods to compare")
    return comparison
