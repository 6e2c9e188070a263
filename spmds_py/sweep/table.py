"""A sweep from its points to its files."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path

from firmware_sim.files import write_whole
from spmds_py.report.outputs import csv_text
from spmds_py.solving.compare import FIGURES, Row

from . import journal
from .grid import Point
from .plot import plot
from .point import CHIP_ESTIMATES, CHIP_FIGURES

Workers = Callable[[Mapping[str, Point]], Generator[tuple[str, Row]]]

TIME = "solve_seconds"
_AXES = [field.name for field in fields(Point)]
COLUMNS = (
    *_AXES,
    *(key for key in FIGURES if key not in (TIME, *_AXES)),
    "shortfall_kwh",
    "buffer_bytes",
    *CHIP_FIGURES,
    *CHIP_ESTIMATES.values(),
    "error",
)
"""They do not depend on where or when a point ran."""


def sweep(
    points: Mapping[str, Point],
    workers: Workers,
    folder: Path,
    *,
    fresh: bool = False,
    timed: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[list[Row], int]:
    """Run what the journal lacks, and write the table and its plot. Returns the rows and how many ran."""
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "sweep.jsonl"
    log.touch()  # a folder that cannot be written is found before the work
    known = {} if fresh else journal.finished(log)
    missing = {key: point for key, point in points.items() if key not in known}
    if missing:
        with closing(workers(missing)) as ended:
            for count, (key, row) in enumerate(ended, len(points) - len(missing) + 1):
                journal.append(log, key, row)
                known[key] = row
                if progress:
                    progress(count, len(points))
    priced = any("cost" in known[key] for key in points)
    columns = (*COLUMNS, *["cost"] * priced, *[TIME] * timed)
    merged = (_with_axes(known[key], point) for key, point in points.items())
    rows = [{column: row.get(column) for column in columns} for row in merged]
    write_whole(folder, {"sweep.csv": _csv_lines(columns, rows), "sweep.png": plot(rows)})
    return rows, len(missing)


def _with_axes(row: Row, point: Point) -> Row:
    """Where the point left the number of groups to the scenario, the run's own stands."""
    return row | {axis: value for axis, value in asdict(point).items() if value is not None}


def _cell(value: object) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if value is None else str(value).lower()


def _csv_lines(columns: Sequence[str], rows: Sequence[Row]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    for row in rows:
        yield ",".join(map(_cell, row.values())) + "\n"
