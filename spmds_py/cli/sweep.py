"""`spmds sweep`."""

import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import click

from spmds_py.engine.chargers.host import usable_cores
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.settings import METHODS
from spmds_py.readers import load
from spmds_py.sweep.cluster import run_on_cluster
from spmds_py.sweep.grid import Axes, grid
from spmds_py.sweep.local import run_locally
from spmds_py.sweep.table import sweep

from .common import FOLDER, json_option, objective_option, print_json
from .lists import listed
from .terminal import progress_bar

POINT_FAILED = 1
_MOST_REASONS = 5


def _named(sources: tuple[str, ...], **options: Any) -> dict[str, Scenario]:
    """Each scenario under its own name or, where two share one, as it was typed."""
    loaded = {source: load(source).with_options(**options) for source in sources}
    uses = Counter(scenario.name for scenario in loaded.values())
    names = (one.name if uses[one.name] == 1 else source for source, one in loaded.items())
    return dict(zip(map(click.format_filename, names), loaded.values(), strict=True))


@click.command()
@click.argument("sources", metavar="SCENARIO...", nargs=-1, required=True)
@listed("--method", "methods", click.Choice(METHODS), "M", f"Of {', '.join(METHODS)}.")
@listed("--groups", "groups", click.INT, "R", "SPMDS's numbers of groups, such as 2,4 or 1..8.")
@listed("--mcu", "mcus", click.STRING, "TARGET", "Chips or boards to count an update on, or host.")
@listed("--loss", "losses", click.FLOAT, "P", "Chances of missing a broadcast.")
@listed("--seed", "seeds", click.INT, "N", "Seeds for the faults, such as 0..9.")
@click.option("--max-rounds", type=int, metavar="N", help="Each run's most rounds. Default: 1000.")
@objective_option
@click.option("--emulate", is_flag=True, help="Run every update on the chip, not a sample. Slow.")
@click.option(
    "--out", type=FOLDER, required=True, metavar="DIR", help="For sweep.csv, sweep.png, the journal."
)
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Local processes. Default: one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
@click.option("--fresh", is_flag=True, help="Run every point, even those that the journal has.")
@click.option("--timed", is_flag=True, help="Add solve_seconds, the one column that differs between runs.")
@json_option
def command(
    sources: tuple[str, ...],
    max_rounds: int | None,
    objective: str | None,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    timed: bool,
    as_json: bool,
    **axes: Any,
) -> None:
    """Run scenarios x methods x groups x chips x loss x seeds into one table.

    An axis that is not given keeps each scenario's own value. The same command resumes an interrupted
    sweep. Exit status 1: the table is written, and some point in it failed.
    """
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs counts local processes, so it does not go with --scheduler")
    scenarios = _named(sources, max_rounds=max_rounds, objective=objective)
    points = grid(scenarios, Axes(**axes))
    if scheduler is None:
        workers = partial(run_locally, scenarios, jobs=jobs or usable_cores())
    else:
        workers = partial(run_on_cluster, scenarios, address=scheduler)
    with progress_bar("points") as progress:
        rows, ran = sweep(points, workers, out, fresh=fresh, timed=timed, progress=progress)

    reasons = Counter(row["error"] for row in rows if row["error"])
    counts = {"points": len(rows), "resumed": len(rows) - ran, "failed": reasons.total()}
    if as_json:
        print_json(counts | {"rows": rows})
    else:
        click.echo(
            "{points:,} points ({resumed:,} from the journal, {failed:,} failed): ".format(**counts), nl=False
        )
        click.echo(f"{out / 'sweep.csv'}, {out / 'sweep.png'}")
        for reason, count in reasons.most_common(_MOST_REASONS):
            click.echo(f"{count:,} failed: {reason}")
    if reasons:
        sys.exit(POINT_FAILED)
