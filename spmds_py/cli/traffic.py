"""`spmds traffic`."""

import click
import numpy as np

from spmds_py.traffic import ITERATIONS, by_each_method, optimum

from .common import json_option, print_json, print_table


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Solve the paper's traffic congestion problem by SPMDS, SPDS and RPDS."""
    best, results = optimum(), by_each_method()
    errors = {method: float(np.linalg.norm(result.x - best)) for method, result in results.items()}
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
