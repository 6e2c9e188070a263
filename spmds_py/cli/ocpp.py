"""`spmds ocpp`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from spmds_py.field.pilot import Pilot
from spmds_py.model.settings import METHODS
from spmds_py.ocpp.messages import MOST_PERIODS, VERSIONS, start_of
from spmds_py.ocpp.profiles import FINEST, to_ocpp
from spmds_py.readers import load
from spmds_py.report.folder import publish
from spmds_py.results.describe import shortfalls
from spmds_py.solving.solver import solve
from spmds_py.words import counted

from . import LIMIT_NOT_MET
from .common import FOLDER, json_option, objective_option, print_facts, print_json
from .terminal import progress_bar

FILE = "ocpp.json"


@click.command()
@click.argument("scenario")
@click.option("--version", type=click.Choice(VERSIONS), default="1.6", show_default=True, help="Of OCPP.")
@click.option(
    "--max-periods",
    type=click.IntRange(1, MOST_PERIODS),
    default=24,
    show_default=True,
    metavar="N",
    help="The most periods that a charger holds.",
)
@click.option("--start", metavar="TIME", help="When the horizon begins, as in 2025-01-13T19:00+01:00.")
@click.option(
    "--min-amps", default=FINEST.min_amps, show_default=True, metavar="A", help="The least current."
)
@click.option(
    "--step-amps", default=FINEST.step_amps, show_default=True, metavar="A", help="1 for whole amperes."
)
@click.option(
    "--volts", default=FINEST.volts, show_default=True, metavar="V", help="Across one phase of a charger."
)
@click.option(
    "--phases", type=int, metavar="N", help="Default: the car's own, or else 1 up to 32 A and then 3."
)
@click.option("--method", type=click.Choice(METHODS), help="Default: the scenario's, or else active.")
@objective_option
@click.option("--tighten-ac", is_flag=True, default=None, help="Hold the voltage in the AC flow too.")
@click.option("--out", type=FOLDER, metavar="DIR", help=f"Write {FILE} here.")
@json_option
def command(
    scenario: str,
    version: str,
    max_periods: int,
    start: str | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Schedule SCENARIO, and turn that into an OCPP charging profile for each charger.

    The profiles always hold the feeder's limits. Exit status 3: some car goes without energy.
    """
    pilot = Pilot(**{name: options.pop(name) for name in ("min_amps", "step_amps", "volts", "phases")})
    loaded = load(scenario).with_options(give_way="energy", **options)
    first = start_of(loaded.horizon, start)
    with progress_bar("rounds", may_end_early=True) as show:
        result = solve(loaded, progress=lambda done: show(done, loaded.settings.max_rounds))
    with progress_bar("passes", may_end_early=True) as show:
        profiles = to_ocpp(result, version, max_periods=max_periods, start=first, pilot=pilot, progress=show)
    if out is not None:
        publish(out, {FILE: json.dumps(profiles.summary(), indent=1) + "\n"})
    if as_json:
        print_json(profiles.summary())
    else:
        count, periods = counted(len(profiles.requests), "charger"), counted(profiles.most_periods, "period")
        share = profiles.lost_kwh / (profiles.needed_kwh or 1)
        print_facts(
            [
                (
                    "Profiles",
                    f"OCPP {version} for {count}, at most {periods} each, from {first:%Y-%m-%d %H:%M} UTC",
                ),
                ("Limits", "charging passes none at any instant, even if every car draws its whole limit"),
                (
                    "Energy",
                    f"{profiles.lost_kwh:,.1f} kWh less than the schedule gives, {share:.2%} of the need",
                ),
                *shortfalls(profiles.shortfall_kwh),
                *(("Note", note) for note in result.notes),
                ("Written", str(out / FILE) if out else "nothing; give --out DIR, or --json"),
            ]
        )
    if profiles.shortfall_kwh:
        sys.exit(LIMIT_NOT_MET)
