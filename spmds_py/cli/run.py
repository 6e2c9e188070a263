"""`spmds run`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from spmds_py.link.media import MEDIA
from spmds_py.model.settings import METHODS
from spmds_py.paper.theorem import theorem_2
from spmds_py.readers import load
from spmds_py.results.describe import describe
from spmds_py.solving.solver import solve

from . import LIMIT_NOT_MET
from .common import (
    FOLDER,
    give_way_option,
    groups_option,
    json_option,
    loss_option,
    max_rows_option,
    objective_option,
    print_facts,
    print_json,
    report_option,
    seed_option,
)
from .lists import formats_option
from .terminal import progress_bar


@click.command()
@click.argument("scenario")
@click.option("--method", type=click.Choice(METHODS), help="Default: the scenario's, or else active.")
@objective_option
@groups_option
@click.option("--max-rounds", type=int, metavar="N", help="Stop after this many rounds. Default: 1000.")
@click.option(
    "--tolerance", type=float, metavar="GAP", help="The gap that proves a schedule optimal. Default: 1e-5."
)
@give_way_option
@click.option(
    "--tighten-ac", is_flag=True, default=None, help="Hold a table's limits in the full AC flow too."
)
@max_rows_option
@click.option(
    "--threads", type=int, metavar="N", help="Threads for the host's fleet. The result is the same."
)
@click.option("--mcu", metavar="TARGET", help="Run every update as this chip's or board's machine code.")
@click.option(
    "--link", type=click.Choice(list(MEDIA)), help="Send the rounds to agents over this link, as real frames."
)
@click.option(
    "--concentrators", is_flag=True, help="With --link: one at each bus sums its chargers' answers."
)
@click.option(
    "--capture",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="With --link: write every frame, as CSV.",
)
@loss_option
@click.option("--upload-loss", type=float, metavar="P", help="Each upload's chance of being lost.")
@click.option("--garble", type=float, metavar="P", help="Each charger's chance of getting one wrong value.")
@click.option("--reboot", type=float, metavar="P", help="Each charger's chance of rebooting in a round.")
@click.option("--deadline-ms", type=float, metavar="MS", help="How long a round waits for uploads.")
@click.option(
    "--bit-rate", type=float, metavar="BPS", help="Each charger's link. Default: 100000, or --link's own."
)
@click.option("--latency-ms", type=float, metavar="MS", help="The mean random delay of a message.")
@seed_option
@click.option("--out", type=FOLDER, metavar="DIR", help="Write the tables, summary.json and the report here.")
@report_option
@formats_option
@click.option("--theorem-2", "theorem", is_flag=True, help="Also test the paper's convergence conditions.")
@json_option
def command(
    scenario: str,
    out: Path | None,
    report: bool,
    formats: list[str],
    theorem: bool,
    as_json: bool,
    link: str | None,
    concentrators: bool,
    capture: Path | None,
    **options: Any,
) -> None:
    """Schedule the fleet of SCENARIO, a TOML file or a built-in name (ieee13, ieee123, ieee8500)."""
    mcu = options.pop("mcu")
    loaded = load(scenario).with_options(**options)
    conditions = theorem_2(loaded) if theorem else None
    if out is not None:
        from spmds_py.report.outputs import check_room

        check_room(out, report=report)
    if capture is not None:
        from spmds_py.report.folder import check_free, publish

        check_free(capture.parent, [capture.name])
    with progress_bar("rounds", may_end_early=True) as show:
        result = solve(
            loaded,
            mcu=mcu,
            history=report and out is not None,
            progress=lambda done: show(done, loaded.settings.max_rounds),
            link=link,
            concentrators=concentrators,
            capture=capture is not None,
        )
    if capture is not None and result.link and result.link.capture:
        publish(capture.parent, {capture.name: result.link.capture.csv()})
    if out is not None:
        from spmds_py.report.outputs import save

        with progress_bar("figures") as show:
            save(result, out, report=report, formats=formats or "png", progress=show)
    if as_json:
        print_json(result.summary() | ({"theorem_2": asdict(conditions)} if conditions else {}))
    else:
        print_facts([*describe(result), *([("Theorem 2", conditions)] if conditions else [])])
        if out is not None:
            print_facts([("Written", click.format_filename(out / "report.html" if report else out))])
    if not result.limits_met:
        sys.exit(LIMIT_NOT_MET)
