"""`spmds compare`."""

from typing import Any

import click

from spmds_py.errors import InputError
from spmds_py.model.settings import METHODS
from spmds_py.readers import load
from spmds_py.solving.compare import Row, compare

from .common import (
    give_way_option,
    groups_option,
    json_option,
    loss_option,
    objective_option,
    print_json,
    print_table,
    seed_option,
)
from .lists import listed
from .terminal import progress_bar

_LINES = (
    ("Status", "status", ""),
    ("Limits met", "limits_met", ""),
    ("Objective, kW^2", "objective_kw2", ",.0f"),
    ("  proved gap, at most", "gap_bound", ".1e"),
    ("Lowest voltage, p.u.", "min_voltage_pu", ".5f"),
    ("  by the AC flow", "min_ac_voltage_pu", ".5f"),
    ("Peak, kW", "peak_kw", ",.1f"),
    ("Cost", "cost", ",.2f"),
    ("Shortfall, kWh", "shortfall_kwh", ",.1f"),
    ("Rounds", "rounds", ","),
    ("Sent down, B", "downlink_bytes", ","),
    ("Sent up, B", "uplink_bytes", ","),
    ("Charger RAM less stack, B", "buffer_bytes", ","),
    ("Time, s", "solve_seconds", ".3f"),
)


def _cell(value: object, spec: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return "-" if value is None else format(value, spec)


@click.command()
@click.argument("scenario")
@listed("--method", "methods", click.Choice(METHODS), "M", "Only these methods. Default: all.")
@objective_option
@groups_option
@click.option("--max-rounds", type=int, metavar="N", help="Each method's most rounds. Default: 1000.")
@give_way_option
@loss_option
@seed_option
@json_option
def command(scenario: str, methods: list[str], as_json: bool, **options: Any) -> None:
    """Solve SCENARIO by every method, and set the results side by side."""
    loaded, methods = load(scenario).with_options(**options), methods or list(METHODS)
    rows: dict[str, Row] = {}
    left_out: dict[str, str] = {}
    with progress_bar("methods") as show:
        show(0, len(methods))
        for method, outcome in compare(loaded, methods):
            if isinstance(outcome, str):
                left_out[method] = outcome
            else:
                rows[method] = outcome
            show(len(rows) + len(left_out), len(methods))
    reasons = [f"{method} is left out: {reason}" for method, reason in left_out.items()]
    if not rows:
        raise InputError("; ".join(reasons))
    if as_json:
        print_json({"scenario": loaded.name, "methods": rows, "left_out": left_out})
        return
    shown = (line for line in _LINES if line[1] != "cost" or loaded.price is not None)
    lines = ([label, *(_cell(row[key], spec) for row in rows.values())] for label, key, spec in shown)
    print_table([[loaded.name, *rows], *lines])
    for reason in reasons:
        click.echo(reason)
