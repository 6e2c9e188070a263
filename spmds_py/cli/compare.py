"""`spmds compare`."""

from pathlib import Path
from typing import Any

import click

from spmds_py.model.settings import METHODS
from spmds_py.report.comparison import compare

from .common import (
    FOLDER,
    give_way_option,
    groups_option,
    json_option,
    loss_option,
    objective_option,
    print_json,
    seed_option,
)
from .lists import formats_option, listed
from .terminal import progress_bar


@click.command()
@click.argument("scenario")
@listed("--method", "methods", click.Choice(METHODS), "M", "Only these methods. Default: all.")
@objective_option
@groups_option
@click.option("--max-rounds", type=int, metavar="N", help="Each method's most rounds. Default: 1000.")
@give_way_option
@loss_option
@seed_option
@click.option("--out", type=FOLDER, metavar="DIR", help="Write compare.csv, compare.json and a figure here.")
@formats_option
@json_option
def command(
    scenario: str, methods: list[str], out: Path | None, formats: list[str], as_json: bool, **options: Any
) -> None:
    """Solve SCENARIO by every method, and set the results side by side."""
    with progress_bar("methods") as show:
        comparison = compare(scenario, methods or METHODS, progress=show, **options)
    if out is not None:
        comparison.save(out, formats=formats or "png")
    if as_json:
        print_json(comparison.summary())
    else:
        click.echo(repr(comparison))
