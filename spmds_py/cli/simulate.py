"""`spmds simulate`."""

import sys
from pathlib import Path
from typing import Any

import click

from spmds_py.errors import InputError
from spmds_py.field.day.simulation import simulate
from spmds_py.link.media import MEDIA
from spmds_py.readers import load
from spmds_py.report.day import save_day
from spmds_py.report.folder import check_free, publish
from spmds_py.report.outputs import SETPOINTS, SUMMARY
from spmds_py.report.page import PAGE

from . import LIMIT_NOT_MET
from .common import (
    FOLDER,
    json_option,
    max_rows_option,
    objective_option,
    print_facts,
    print_json,
    report_option,
    seed_option,
)
from .terminal import progress_bar


@click.command()
@click.argument("scenario")
@click.option(
    "--link", type=click.Choice(tuple(MEDIA)), default="ip", help="What joins the chargers. Default: ip."
)
@click.option("--concentrators", is_flag=True, help="Give each bus its own link, and reach those over ip.")
@objective_option
@max_rows_option
@click.option("--mcu", metavar="TARGET", help="Run every agent as this chip's or board's machine code.")
@click.option("--loss", type=float, metavar="P", help="Each charger's chance of missing a frame.")
@click.option("--upload-loss", type=float, metavar="P", help="The chance that a charger's frame is lost.")
@click.option("--garble", type=float, metavar="P", help="The chance that a frame arrives with a wrong byte.")
@click.option("--reboot", type=float, metavar="P", help="Each charger's chance of rebooting in a slot.")
@click.option("--outage", "outages", multiple=True, metavar="HH:MM-HH:MM", help="The link is down then.")
@click.option("--restart", "restarts", multiple=True, metavar="HH:MM", help="The controller restarts then.")
@click.option("--deadline-ms", type=float, metavar="MS", help="How long the controller waits for answers.")
@click.option("--bit-rate", type=float, metavar="BPS", help="In place of the link's own.")
@click.option("--latency-ms", type=float, metavar="MS", help="The mean random delay of a frame.")
@seed_option
@click.option(
    "--out", type=FOLDER, metavar="DIR", help="Write setpoints.csv, summary.json and the report here."
)
@report_option
@click.option(
    "--capture",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write every frame here, as CSV.",
)
@json_option
def command(
    scenario: str, out: Path | None, report: bool, capture: Path | None, as_json: bool, **options: Any
) -> None:
    """Run a site controller and its chargers through SCENARIO's horizon, second by second.

    Cars are known when they plug in. The exit status is 3 only if a limit of the feeder is passed.
    """
    loaded, names = load(scenario), (SETPOINTS, SUMMARY, *[PAGE] * report)
    if out is not None:
        check_free(out, names)
    if capture is not None:
        if out is not None and capture.resolve() in [(out / name).resolve() for name in names]:
            raise InputError(f"--capture: --out writes {capture} too, so name another file")
        check_free(capture.parent, [capture.name])
    with progress_bar("slots") as show:
        day = simulate(loaded, capture=capture is not None, progress=show, **options)
    if out is not None:
        with progress_bar("figures") as show:
            save_day(day, out, report=report, progress=show)
    if capture is not None and day.site.capture is not None:
        publish(capture.parent, {capture.name: day.site.capture.csv()})
    if as_json:
        print_json(day.summary())
    else:
        print_facts(day.facts())
        if out is not None:
            print_facts([("Written", click.format_filename(out / PAGE if report else out))])
    if not day.limits_met:
        sys.exit(LIMIT_NOT_MET)
