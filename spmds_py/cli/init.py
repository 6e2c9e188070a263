"""`spmds init`: a commented scenario to start from."""

import json
import os
import shlex
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from firmware_sim.files import write_whole
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.readers import load
from spmds_py.readers.series.base_load import CASES

from .fitting import Values, fitted

_SCENARIO = """\
# An spmds scenario. Paths are relative to this file. docs/scenarios.md describes every key.
format = 1

[feeder]
# A CSV or xlsx table with one row a line, an OpenDSS master (.dss) or a pandapower net (.json).
file = {feeder}
{feeder_keys}v_min_pu = {values.v_min_pu}  # the lowest voltage allowed at any bus
v_max_pu = {values.v_max_pu}  # and the highest

[load]
# A factor on each bus's kW and kvar. "household" is a winter weekday that peaks at 1.
shape = "household"
# file = "load.csv"  # in its place: time and load_pu, or time and a column of kW for each bus
scale = {values.scale}  # lower it if the base load alone breaks a limit

{generation}[fleet]
{fleet}
[horizon]
start = "19:00"  # or with a date: "2025-03-29 19:00"
slots = 52
slot_minutes = 15
# timezone = "Europe/Oslo"  # for clock changes, and for times with a UTC offset

# [tariff]
# price = 0.25  # of a kWh; or file = "prices.csv", with time and price

[solver]
# objective = "cost"  # the least cost under the tariff, in place of the flattest load
rho = 1.0  # the weight of battery wear against a flat load, in kW^2
# method = "spmds"  # the paper's method; the default, "active", proves its optimum
# give_way = "energy"  # what yields if no schedule meets every limit; by default the voltage
# tighten_ac = true  # hold a table's limits in the full AC power flow too

# [faults]
# loss = 0.3  # the chance that a charger misses a broadcast
"""
_TABLE_KEYS = """\
kv = {kv}  # line to line
source_pu = 1.0
"""
_IMPORT_KEYS = """\
# generation = 0  # a factor on every generator; 0 for solar power at night
{unless_lifted}ratings = false  # lift the limits that come from line and transformer ratings
# balanced = true  # schedule on a balanced equivalent, and not phase by phase in the tool's own flow
"""
_GENERATION = """\
[generation]
scale = {values.generation}  # at full output all night, the generators break a limit
# file = "solar.csv"  # their profile: time and generation_pu

"""
_FLEET_FILE = """\
# One row a car: id, bus, max_kw, energy_kwh, arrival, departure.
file = {path}
efficiency = 0.9
# With no file, generate the cars with per_bus = 2, count = 100 or share = 0.3 (of homes).
# For a log of real sessions, write log = "sessions.csv" and max_kw = 7.4.
"""
_FLEET_LOG = """\
# A log of real sessions, placed on the load buses at random. All its nights are overlaid.
log = {path}
max_kw = 7.4  # for sessions that give no charger power
seed = 0
# night = "2019-01-15"  # or nights = ["2019-01-01", "2019-01-31"]
# columns = {{ arrival = "Start", departure = "End", energy_kwh = "kWh" }}  # if they are not recognised
"""
_FLEET_GENERATED = """\
# Generated cars. In place of share: per_bus = 2, count = 100, file = "fleet.csv" or log = "sessions.csv".
share = {values.share}  # of homes
home_kw = 5.0  # the load that counts as one home
max_kw = [3.7, 7.4]  # each car has one of these
energy_kwh = [5, 25]  # from, to
arrival = ["19:00", "22:00"]
departure = ["06:00", "08:00"]
efficiency = 0.9
seed = 0
"""
_SAMPLE_FEEDER = """\
from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,limit_kw
substation,corner,0.04,0.016,12,4,100
corner,elm,0.09,0.02,9,3,
elm,farm,0.16,0.03,6,2,
corner,oak,0.11,0.02,9,3,
"""
_SAMPLE_FLEET = """\
id,bus,max_kw,energy_kwh,arrival,departure
van,farm,11,40,19:00,06:00
estate,farm,7.4,22,20:30,07:30
hatchback,elm,7.4,12,19:15,07:00
saloon,oak,11,30,22:00,08:00
taxi,corner,22,45,23:45,05:30
"""

_EXISTING = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("init")
@click.argument("target", default=".", type=click.Path(path_type=Path))
@click.option(
    "--feeder", type=_EXISTING, help="Your feeder: CSV, xlsx, OpenDSS (.dss) or pandapower (.json)."
)
@click.option("--kv", type=click.FloatRange(0, 2000, min_open=True), help="A CSV or xlsx feeder's voltage.")
@click.option("--fleet", type=_EXISTING, help="Your table of cars.")
@click.option("--log", type=_EXISTING, help="Your log of charging sessions.")
def command(
    target: Path, feeder: Path | None, kv: float | None, fleet: Path | None, log: Path | None
) -> None:
    """Write a commented scenario to start from.

    TARGET is a folder or a .toml file. Without --feeder, a sample feeder is written too.
    With a feeder but no cars, the fleet is generated. The load, the fleet and the limits are
    then fitted to the feeder, by trial. No file is ever replaced.
    """
    scenario = target if target.suffix.lower() == ".toml" else target / "scenario.toml"
    folder = scenario.parent
    imported = feeder is not None and feeder.suffix.lower() in (".dss", ".json")
    if fleet and log:
        raise InputError("give --fleet or --log, not both")
    if feeder and not imported and kv is None:
        raise InputError(f"{feeder} is a table of lines, so give its line-to-line voltage, such as --kv 0.4")
    if kv is not None and (imported or not feeder):
        raise InputError("--kv goes only with a CSV or xlsx --feeder; any other feeder has its own voltage")
    if fleet and not feeder:
        raise InputError("--fleet needs the --feeder whose buses it names")

    samples, values, remarks = {}, Values(), list[str]()
    if not feeder and log:  # all of a log's nights together need a feeder of some size
        samples["feeder.csv"], kv = (CASES / "ieee123" / "feeder.csv").read_text("utf-8"), 4.16
        values = Values(scale=0.42)
    elif not feeder:
        samples, kv = {"feeder.csv": _SAMPLE_FEEDER, "fleet.csv": _SAMPLE_FLEET}, 0.4
    for name in (scenario.name, *samples):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already, so nothing was written; name another folder")

    def text(values: Values, folder: Path) -> str:
        if log:
            cars = _FLEET_LOG.format(path=_quoted(log, folder))
        elif feeder and not fleet:
            cars = _FLEET_GENERATED.format(values=values)
        else:
            cars = _FLEET_FILE.format(path=_quoted(fleet or folder / "fleet.csv", folder))
        keys = _IMPORT_KEYS if imported else _TABLE_KEYS
        return _SCENARIO.format(
            feeder=_quoted(feeder or folder / "feeder.csv", folder),
            feeder_keys=keys.format(kv=kv, unless_lifted="# " * values.ratings),
            generation=_GENERATION.format(values=values) * (values.generation != 1),
            values=values,
            fleet=cars,
        )

    if feeder:
        values, remarks = _fit(text, generated=not (fleet or log))
    files = {scenario.name: text(values, folder), **samples}
    write_whole(folder, files)
    click.echo(f"Wrote {', '.join(str(folder / name) for name in files)}.")
    for remark in (*remarks, f"Next: spmds run {shlex.quote(str(scenario))}"):
        click.echo(remark)


def _fit(text: Callable[[Values, Path], str], generated: bool) -> tuple[Values, list[str]]:
    """Files that cannot be read yet still get their scenario, since keys in it may be what they lack."""
    with TemporaryDirectory() as scratch:
        trial = Path(scratch, "scenario.toml")

        def scenario_with(values: Values) -> Scenario:
            trial.write_text(text(values, Path(trial.anchor)), "utf-8")  # so its paths are absolute
            return load(trial)

        try:
            values, met = fitted(scenario_with, generated)
        except InputError as error:
            return Values(), [f"It could not be tried: {str(error).removeprefix(f'{trial}: ')}"]
    if not met:
        return Values(), ["No lighter load or smaller fleet met its limits; a run will say what breaks them."]
    usual = asdict(Values())
    changed = [
        f"{'[generation] scale' if key == 'generation' else key} = {json.dumps(value)}"
        for key, value in asdict(values).items()
        if value != usual[key]
    ]
    return values, [f"So that its limits can be met, it has {', '.join(changed)}."] * bool(changed)


def _quoted(path: Path, folder: Path) -> str:
    """`path` as a TOML string, relative to `folder` unless the two share nothing but the root."""
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    near = path.parts[:2] == folder.parts[:2]
    return json.dumps(Path(os.path.relpath(path, folder) if near else path).as_posix(), ensure_ascii=False)
