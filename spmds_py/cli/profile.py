"""`spmds profile`."""

import json
import textwrap
from pathlib import Path

import click

from spmds_py.errors import InputError
from spmds_py.profile import cost_table, profile, profile_sizes
from spmds_py.profile.table import as_csv, heading, notes
from spmds_py.report.folder import publish

from .common import FOLDER, groups_option, json_option, max_rows_option, print_json, print_table
from .terminal import progress_bar


@click.command()
@click.argument("scenario", required=False)
@groups_option
@click.option(
    "--mcu", metavar="TARGET", help="Also measure on this chip or board, as in cortex-m4,ram=16k,mhz=48."
)
@click.option(
    "--max-rounds", type=int, metavar="N", help="Count this many rounds of each method. Default: 50."
)
@max_rows_option
@click.option("--nodes", type=int, metavar="N", help="Profile from sizes alone, with no SCENARIO.")
@click.option("--slots", type=int, metavar="K", help="With --nodes. Default: 52.")
@click.option(
    "--chargers", type=int, metavar="V", help="With --nodes, for the paper's dual FLOPs. Default: N."
)
@click.option(
    "--largest-group", type=int, metavar="V", help="Likewise. Default: an even share of the chargers."
)
@click.option(
    "--out", type=FOLDER, metavar="DIR", help="Write profile.json, profile.csv and the plot profile.png."
)
@click.option("--csv", "want_csv", is_flag=True, help="Print CSV, one row a layout, and nothing else.")
@json_option
def command(
    scenario: str | None,
    groups: int | None,
    mcu: str | None,
    max_rounds: int | None,
    max_rows: int | None,
    out: Path | None,
    want_csv: bool,
    as_json: bool,
    **sizes: int | None,
) -> None:
    """Measure one charger's memory and work, on SCENARIO or from sizes alone."""
    given = {name: size for name, size in sizes.items() if size is not None}
    if want_csv and as_json:
        raise InputError("give --csv or --json, not both; --out writes both")
    if scenario is not None:
        if given:
            flag = next(iter(given)).replace("_", "-")
            raise InputError(f"--{flag} is for a profile from sizes, and a scenario has its own")
        with progress_bar("steps") as show:
            costs = profile(
                scenario, mcu=mcu, progress=show, groups=groups, max_rounds=max_rounds, max_rows=max_rows
            )
    elif "nodes" not in given:
        raise InputError("give a SCENARIO, or sizes such as --nodes 122 --groups 4 --slots 52")
    elif max_rounds is not None:
        raise InputError("--max-rounds needs a SCENARIO")
    else:
        if max_rows is not None:
            given["max_rows"] = max_rows
        costs = profile_sizes(groups=groups, mcu=mcu, **given)

    if out is not None:
        from spmds_py.profile.plot import plot_png

        summary = json.dumps(costs.summary(), indent=2) + "\n"
        publish(out, {"profile.json": summary, "profile.csv": as_csv(costs), "profile.png": plot_png(costs)})
    if as_json:
        print_json(costs.summary())
    elif want_csv:
        click.echo(as_csv(costs), nl=False)
    else:
        click.echo(heading(costs) + "\n")
        print_table(cost_table(costs))
        for note in notes(costs):
            click.echo("\n" + textwrap.fill(note, 100))
