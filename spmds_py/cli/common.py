"""What the subcommands share: options, and ways to print."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from spmds_py.model.settings import GIVE_WAY, OBJECTIVES
from spmds_py.words import facts_text, table_text

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
groups_option = click.option("--groups", type=int, metavar="R", help="SPMDS's number of K-means groups.")
give_way_option = click.option(
    "--give-way", type=click.Choice(GIVE_WAY), help="What yields in an overload. Default: voltage."
)
objective_option = click.option(
    "--objective", type=click.Choice(OBJECTIVES), help="The flattest load (default), or the least cost."
)
loss_option = click.option(
    "--loss", type=float, metavar="P", help="Each charger's chance of missing a broadcast."
)
seed_option = click.option("--seed", type=int, metavar="N", help="Seeds the faults.")
max_rows_option = click.option(
    "--max-rows", type=int, metavar="H", help="Coefficients an active charger has room for. Default: 32."
)
report_option = click.option(
    "--report/--no-report", default=True, help="Whether --out includes report.html and its figures."
)
FOLDER = click.Path(file_okay=False, path_type=Path)


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    click.echo(table_text(rows))


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    click.echo(facts_text(facts))
