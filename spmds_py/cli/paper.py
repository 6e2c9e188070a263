"""`spmds paper`."""

from collections.abc import Iterable
from pathlib import Path

import click

from spmds_py.report.folder import publish
from spmds_py.report.outputs import csv_lines
from spmds_py.report.paper import remake
from spmds_py.report.picture import picture_files

from .common import FOLDER, json_option, print_json, print_table
from .lists import formats_option
from .terminal import progress_bar


@click.command()
@click.option("--out", type=FOLDER, required=True, metavar="DIR", help="Write the figures and tables here.")
@formats_option
@click.option(
    "--max-rounds", type=click.IntRange(1, 1000), metavar="N", help="Default: the paper's 20 and 30 rounds."
)
@json_option
def command(out: Path, formats: list[str], max_rounds: int | None, as_json: bool) -> None:
    """Remake the result figures and tables of Huo and Liu's paper."""
    pictures, tables = remake(max_rounds)
    pictures |= {name: table.picture() for name, table in tables.items()}
    files: dict[str, bytes | Iterable[str]] = {}
    with progress_bar("figures") as show:
        for done, (name, picture) in enumerate(pictures.items()):
            show(done, len(pictures))
            files |= picture_files({name: picture}, formats or ["png"])
    files |= {f"{name}.csv": csv_lines(table.rows) for name, table in tables.items()}
    publish(out, files)
    if as_json:
        rows = {name: table.rows for name, table in tables.items()}
        print_json({"files": [str(out / name) for name in files], "tables": rows})
        return
    for table in tables.values():
        click.echo(table.title)
        print_table(table.rows)
        click.echo()
    click.echo(f"{len(pictures) - len(tables)} figures and these tables are in {click.format_filename(out)}.")
