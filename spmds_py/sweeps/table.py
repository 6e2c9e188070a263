"""`sweep`: from scenarios and axes to one table."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, fields
from os import PathLike, fsdecode
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import whole
from spmds_py.notebook import drawing_on, html_table, pandas
from spmds_py.readers import as_scenario
from spmds_py.report.comparison import cell
from spmds_py.report.folder import check_free, publish
from spmds_py.report.outputs import csv_lines
from spmds_py.solving.compare import FIGURES, Row

from . import journal
from .cluster import run_on_cluster
from .grid import Axes, Point, grid
from .local import run_here, run_locally
from .plot import draw_panel, plot
from .point import CHIP_ESTIMATES, CHIP_FIGURES
from .release_keys import carried_over

if TYPE_CHECKING:
    from matplotlib.axes import Axes as PlotAxes

Source = Scenario | str | PathLike[str]

TABLE, FIGURE, JOURNAL = "sweep.csv", "sweep.png", "sweep.jsonl"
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
_SHOWN = ("scenario", "method", "groups", "mcu", "loss", "seed", "status", "limits_met", "rounds")
_MOST_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Sweep:
    rows: list[Row]
    resumed: int
    """How many of the rows came from the journal."""

    @property
    def failed(self) -> int:
        return sum(bool(row["error"]) for row in self.rows)

    def summary(self) -> dict[str, Any]:
        """What `spmds sweep --json` prints."""
        return {"points": len(self.rows), "resumed": self.resumed, "failed": self.failed, "rows": self.rows}

    def __str__(self) -> str:
        return f"{len(self.rows):,} points ({self.resumed:,} from the journal, {self.failed:,} failed)"

    def __repr__(self) -> str:
        return f"<Sweep: {self}>"

    def _repr_html_(self) -> str:
        first = ([cell(row[key], "") for key in _SHOWN] for row in self.rows[:_MOST_SHOWN])
        return (
            html_table([_SHOWN, *first]) + f"<p>{self}. <code>to_frame()</code> has every row and column.</p>"
        )

    def to_frame(self) -> Any:
        """A row a point."""
        return pandas().DataFrame(self.rows)

    def plot(self, ax: "PlotAxes | None" = None, kind: str = "rounds") -> "PlotAxes":
        """One column of figures, with a line for each setting and a mark for each seed."""
        with drawing_on(ax) as axes:
            draw_panel(axes, self.rows, kind)
        return axes


def sweep(
    scenarios: Source | Iterable[Source],
    *,
    methods: str | Iterable[str] = (),
    groups: int | Iterable[int] = (),
    mcus: str | Iterable[str] = (),
    losses: float | Iterable[float] = (),
    seeds: int | Iterable[int] = (),
    emulate: bool = False,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    timed: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Sweep:
    """Run every combination of the axes. One that is not given keeps each scenario's own value.

    Points run in this process, or in `jobs` others, or on a Dask `scheduler`'s workers. With `out`, the files
    go there, and points that its journal has are not run again. `options` are those of `solve`.
    """
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs counts local processes, so it does not go with --scheduler")
    named = _named(_each(scenarios), options)
    points = grid(
        named, Axes(_each(methods), _each(groups), _each(mcus), _each(losses), _each(seeds), emulate)
    )
    known, log = {}, None if out is None else Path(out, JOURNAL)
    if log:  # a folder that cannot be written is found before the work
        check_free(log.parent, (TABLE, FIGURE, JOURNAL))
        log.parent.mkdir(parents=True, exist_ok=True)
        log.touch()
        known = {} if fresh else journal.finished(log)
        known |= carried_over(known, named, points)
    if missing := {key: point for key, point in points.items() if key not in known}:
        if scheduler is not None:
            ended = run_on_cluster(named, missing, scheduler)
        else:
            ended = (
                run_here(named, missing)
                if jobs is None
                else run_locally(named, missing, whole("jobs", jobs, 1, 1024))
            )
        with closing(ended):
            for count, (key, row) in enumerate(ended, len(points) - len(missing) + 1):
                known[key] = row
                if log:
                    journal.append(log, key, row)
                if progress:
                    progress(count, len(points))
    priced = any("cost" in known[key] for key in points)
    columns = (*COLUMNS, *["cost"] * priced, *[TIME] * timed)
    merged = (_with_axes(known[key], point) for key, point in points.items())
    rows = [{column: row.get(column) for column in columns} for row in merged]
    if log:
        publish(
            log.parent, {TABLE: csv_lines([columns, *(row.values() for row in rows)]), FIGURE: plot(rows)}
        )
    return Sweep(rows, len(points) - len(missing))


def _each(given: Any) -> list[Any]:
    """One value or several, as plain Python values with no repeats."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(
        dict.fromkeys(one.item() if hasattr(one, "item") else one for one in (given if several else [given]))
    )


def _named(sources: Sequence[Source], options: dict[str, Any]) -> dict[str, Scenario]:
    """Each scenario under its own name. Where two share one, each goes by its path or else its place."""
    if not sources:
        raise InputError("a sweep needs a scenario")
    loaded = [as_scenario(source).with_options(**options) for source in sources]
    uses, named = Counter(one.name for one in loaded), {}
    for number, (source, one) in enumerate(zip(sources, loaded, strict=True), 1):
        other = f"{one.name} {number}" if isinstance(source, Scenario) else fsdecode(source)
        name = one.name if uses[one.name] == 1 else other
        named[name.encode(errors="surrogateescape").decode(errors="replace")] = one
    return named


def _with_axes(row: Row, point: Point) -> Row:
    """Where the point left the number of groups to the scenario, the run's own stands."""
    return row | {axis: value for axis, value in asdict(point).items() if value is not None}
