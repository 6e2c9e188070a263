"""`spmds sweep`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from spmds_py.engine.chargers.host import usable_cores
from spmds_py.model.settings import METHODS
from spmds_py.sweeps.table import FIGURE, TABLE, sweep

from .common import FOLDER, json_option, objective_option, print_json
from .lists import listed
from .terminal import progress_bar

POINT_FAILED = 1
_MOST_REASONS = 5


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
def command(sources: tuple[str, ...], out: Path, jobs: int | None, as_json: bool, **options: Any) -> None:
    """Run scenarios x methods x groups x chips x loss x seeds into one table.

    An axis that is not given keeps each scenario's own value. The same command resumes an interrupted
    sweep. Exit status 1: the table is written, and some point in it failed.
    """
    if options["scheduler"] is None:
        jobs = jobs or usable_cores()
    with progress_bar("points") as show:
        table = sweep(sources, out=out, jobs=jobs, progress=show, **options)
    reasons = Counter(row["error"] for row in table.rows if row["error"])
    if as_json:
        print_json(table.summary())
    else:
        click.echo(f"{table}: {out / TABLE}, {out / FIGURE}")
        for reason, count in reasons.most_common(_MOST_REASONS):
            click.echo(f"{count:,} failed: {reason}")
    if reasons:
        sys.exit(POINT_FAILED)
