"""Scenario files."""

import csv
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Faults, Feeder, Fleet, Horizon, Scenario, Settings

CASES = Path(__file__).parents[1] / "cases"


def built_in_names() -> list[str]:
    return sorted(path.parent.name for path in CASES.glob("*/scenario.toml"))


def load(source: str | Path) -> Scenario:
    """Read a scenario file, or the built-in scenario of that name."""
    path = CASES / source / "scenario.toml" if source in built_in_names() else Path(source)
    if not path.is_file():
        raise InputError(f"{source}: no such file, nor one of {', '.join(built_in_names())}")
    toml = tomllib.loads(path.read_text())
    lines, shape, cars = (
        _columns(path.parent / toml[name].pop("file")) for name in ("feeder", "load", "fleet")
    )
    feeder = Feeder.from_lines(**lines, **toml["feeder"])
    horizon = Horizon(**toml["horizon"])
    start = _minutes([horizon.start])[0]
    arrival, departure = ((_minutes(cars[name]) - start) % 1440 for name in ("arrival", "departure"))
    cap = horizon.cap(arrival, np.where(departure == 0, 1440, departure))
    fleet = Fleet.from_arrays(
        cars["bus"], cars["max_kw"], cars["energy_kwh"], cap, ids=cars["id"], **toml["fleet"]
    )
    minutes = (start + np.arange(horizon.slots * horizon.slot_minutes)) % 1440
    held = np.array(shape["load_pu"], float)[np.searchsorted(_minutes(shape["time"]), minutes, "right") - 1]
    factors = held.reshape(horizon.slots, -1).mean(1) * toml["load"].get("scale", 1)
    settings, faults = Settings(**toml.get("solver", {})), Faults(**toml.get("faults", {}))
    return Scenario.from_shape(
        feeder, fleet, horizon, factors, settings=settings, faults=faults, name=path.parent.name
    )


def _columns(path: Path) -> dict[str, Any]:
    return {name: cells for name, *cells in zip(*csv.reader(path.read_text().splitlines()), strict=True)}


def _minutes(times: list[str]) -> Any:
    return np.array([60 * int(time[:2]) + int(time[3:]) for time in times])
