"""`spmds traffic`."""

from pathlib import Path

import click
import numpy as np

from spmds_py.paper.traffic import ITERATIONS, by_each_method, optimum
from spmds_py.report.folder import publish
from spmds_py.report.picture import picture_files
from spmds_py.report.traffic import traffic_pictures

from .common import FOLDER, json_option, print_json, print_table


@click.command()
@click.option("--out", type=FOLDER, metavar="DIR", help="Draw traffic_error.png and traffic_rates.png here.")
@json_option
def command(out: Path | None, as_json: bool) -> None:
    """Solve the paper's traffic congestion problem by SPMDS, SPDS and RPDS."""
    best, results = optimum(), by_each_method()
    errors = {method: float(np.linalg.norm(result.x - best)) for method, result in results.items()}
    if out is not None:
        publish(out, picture_files(traffic_pictures(best, results), ["png"]))
    if as_json:
        methods = {
            method: {"x": result.x.tolist(), "error": errors[method]} for method, result in results.items()
        }
        print_json({"optimum": best.tolist(), "iterations": ITERATIONS, "methods": methods})
        return
    print_table(
        [
            ["", *(f"x{user + 1}" for user in range(len(best))), f"error after {ITERATIONS:,} iterations"],
            ["optimum", *(f"{rate:.6f}" for rate in best), ""],
            *([name, *(f"{rate:.6f}" for rate in r.x), f"{errors[name]:.1e}"] for name, r in results.items()),
        ]
    )
