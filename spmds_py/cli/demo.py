"""`spmds demo`: what the project does, on one screen. `make run` calls it."""

import os
import shlex
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import click

from spmds_py.profile import profile
from spmds_py.readers import load
from spmds_py.report.comparison import cell, compare
from spmds_py.report.outputs import check_room, save
from spmds_py.report.page import PAGE
from spmds_py.results.result import Result

from .common import FOLDER, print_table
from .terminal import progress_bar

_CASE, _CHIP = "ieee123", "cortex-m4"
_METHODS = {"uncontrolled": "uncontrolled", "spmds": "paper's SPMDS", "active": "active (ours)"}
_NIGHT: dict[str, Callable[[Result], str]] = {
    "Peak load, kW": lambda result: f"{result.total_kw.max():,.0f}",
    "Lowest voltage, % of nominal": lambda result: f"{100 * result.min_voltage_pu:.2f}",
    "Cars charged within the limit": lambda result: cell(result.limits_met, ""),
    "Rounds of messages": lambda result: cell(result.rounds or None, ","),
    "Proved the best schedule": lambda result: "yes" if result.status == "optimal" else "no",
}
_LAYOUTS = ("full", "reduced", "active")
_CHARGER = {
    "Limits that it hears of": "rows",
    "Memory, bytes": "ram_bytes",
    "Instructions a round": "instructions",
}
_NEXT = {
    "init mine": "a study of your own",
    f"profile {_CASE} --mcu {_CHIP}": "a charger's full costs",
    "paper --out out/paper": "the paper's figures",
}


@click.command()
@click.option("--out", type=FOLDER, default="out", show_default=True, metavar="DIR", help="For the report.")
def command(out: Path) -> None:
    """Show what spmds does, on 600 cars and the IEEE 123-bus feeder."""
    scenario = load(_CASE)
    check_room(out, report=True)
    with progress_bar("steps") as show:
        results = compare(scenario, list(_METHODS), history=True).results
        show(1, 2)
        layouts = profile(scenario, mcu=_CHIP).layouts
    with progress_bar("figures") as show:
        save(results["active"], out, progress=show)

    cars, limit = len(scenario.fleet), 100 * scenario.feeder.v_min_pu
    click.echo(f"{cars} cars charge overnight on a feeder whose voltage must not fall under {limit:g} %.")
    click.echo("In each round a coordinator broadcasts prices, and each charger plans its night.\n")
    night = [[label, *map(figure, results.values())] for label, figure in _NIGHT.items()]
    charger = [
        [label, *(f"{layouts[name].flat()[key]:,}" for name in _LAYOUTS)] for label, key in _CHARGER.items()
    ]
    heading = "One charger, emulated Cortex-M4"
    print_table([["The night", *_METHODS.values()], *night, [""] * 4, [heading, *_LAYOUTS], *charger])
    click.echo("full hears of every bus, reduced (SPMDS) of a group's, active of those at risk.\n")
    click.echo(f"Report, to open in a browser: {click.format_filename(out / PAGE)}\nNext:")
    program, width = _program(), max(map(len, _NEXT))
    for words, purpose in _NEXT.items():
        click.echo(f"  {program} {words:<{width}}  # {purpose}")


def _program() -> str:
    """What to type to run this command again, also where its environment is not activated."""
    script = Path(sys.argv[0])
    if script.stem != "spmds":
        return "python -m spmds_py"
    found = shutil.which("spmds")
    return "spmds" if found and script.exists() and script.samefile(found) else shlex.quote(os.fspath(script))
