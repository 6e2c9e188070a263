"""Writing a result: `schedule.csv`, `summary.json` and the report, all or none."""

import json
from collections.abc import Iterable, Iterator
from operator import mul
from os import PathLike
from pathlib import Path

from firmware_sim.files import write_whole
from spmds_py.results.result import Result

from .page import report_files, report_names


def csv_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text. A leading apostrophe stops a formula from running."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "'")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text


def _schedule_lines(result: Result) -> Iterator[str]:
    fleet, labels = result.scenario.fleet, result.scenario.horizon.labels
    yield ",".join(["id", *labels]) + "\n"
    numbers = ",%.9g" * len(labels) + "\n"  # nine digits give back any float32
    one_at_a_time = map(mul, fleet.max_kw, result.rates)  # a million cars' float64 would be large
    for name, kw in zip(fleet.car_ids, result.schedule_kw if fleet.cars else one_at_a_time, strict=True):
        yield csv_text(name) + numbers % tuple(kw.tolist())


def save(result: Result, folder: str | PathLike[str], *, report: bool = True) -> None:
    """Write the result's files into `folder`. The report's convergence plots need `solve(history=True)`."""
    files: dict[str, bytes | str | Iterable[str]] = {
        "schedule.csv": _schedule_lines(result),
        "summary.json": json.dumps(result.summary(), indent=2, allow_nan=False) + "\n",
    }
    if report:
        files |= report_files(result)
    earlier = report_names(Path(folder))
    write_whole(Path(folder), files)
    for name in earlier - files.keys():  # they would pass for pictures of this schedule
        Path(folder, name).unlink(missing_ok=True)
