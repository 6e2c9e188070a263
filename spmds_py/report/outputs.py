"""Writing a result: its tables, `summary.json` and the report, all or none."""

import json
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

from spmds_py.canvas import checked_formats
from spmds_py.grid.ac import AcGrid
from spmds_py.results.result import Result
from spmds_py.results.tables import SERIES, Series

from .folder import check_free, publish
from .page import PAGE, report_files, report_names
from .picture import Progress

SUMMARY, SETPOINTS = "summary.json", "setpoints.csv"
_FILES = {
    "schedule": "schedule.csv",
    "voltage": "voltage_pu.csv",
    "ac_voltage": "ac_voltage_pu.csv",
    "line_loading": "line_loading.csv",
}
RESULT_FILES = (*_FILES.values(), SETPOINTS, "cars.dss", "replay.dss", "timeseries.json")


def csv_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text. A leading apostrophe stops a formula from running."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "'")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text


def _cell(value: object) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if value is None else str(value).lower()


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    return (",".join(map(_cell, row)) + "\n" for row in rows)


def _series_lines(series: Series, labels: Sequence[str]) -> Iterator[str]:
    yield ",".join([series.things, *labels]) + "\n"
    numbers = ",%.9g" * len(labels) + "\n"  # nine digits give back any float32
    for name, row in zip(series.names, series.rows, strict=True):
        yield csv_text(name) + (numbers % tuple(row.tolist())).replace("nan", "")


def _replay_files(result: Result) -> dict[str, str]:
    """The cars and their schedule for the tool that the feeder came from."""
    scenario, fleet = result.scenario, result.scenario.fleet
    if not (scenario.feeder.imported and scenario.places):
        return {}
    grid, places = AcGrid.of(scenario), [scenario.places[place] for place in scenario.place]
    demand = grid.demand(places, fleet.max_kw[:, None] * result.rates)
    others = [f"base load at {scenario.feeder.buses[node]}" for node, _ in demand.places[len(places) :]]
    return grid.circuit.replay_files(demand, [*fleet.ids, *others], scenario.horizon.slot_minutes)


def check_room(folder: Path, *, report: bool) -> None:
    """Finds most of what would stop `save`, before the work of a solve."""
    check_free(folder, (_FILES["schedule"], SUMMARY, *[PAGE] * report))


def save(
    result: Result,
    folder: str | PathLike[str],
    *,
    report: bool = True,
    formats: str | Sequence[str] = "png",
    progress: Progress | None = None,
) -> None:
    """Write the result's files into `folder`. The report's convergence plots need `solve(history=True)`.

    The report's figures are also files, in each of `formats`: `png`, `pdf` or `svg`.
    `progress` is given (done, total) as they are drawn.
    """
    formats, files = checked_formats(formats), dict[str, bytes | str | Iterable[str]]()
    for table, name in _FILES.items():
        if (series := SERIES[table](result)).names:
            files[name] = _series_lines(series, result.scenario.horizon.labels)
    files[SUMMARY] = json.dumps(result.summary(), indent=2, allow_nan=False) + "\n"
    files |= _replay_files(result)
    if report:
        files |= report_files(result, formats, progress)
    # What is left of an earlier result would pass for part of this one.
    publish(Path(folder), files, outdated=[*RESULT_FILES, *report_names(Path(folder))])
