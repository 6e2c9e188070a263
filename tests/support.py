"""Helpers that several test modules share."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
FEASIBLE = ["ieee13", "ieee123", "ieee123-mixed", "laterals", "ieee8500"]


def case(name):
    return ROOT / "tests" / "cases" / name / "scenario.toml"


def expected(name):
    return json.loads(case(name).with_name("expected.json").read_text())


def real(relative):
    """A third party's file that is kept beside the checkout. Skips the test when it is absent."""
    path = ROOT.parent / "shared" / "real" / relative
    if not path.exists():
        pytest.skip(f"{relative} is not beside the checkout")
    return path


def spmds(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "spmds_py", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def assert_valid(result):
    """Every car gets its energy and no rate leaves its bounds."""
    fleet, hours = result.scenario.fleet, result.scenario.horizon.slot_hours
    assert ((result.rates >= 0) & (result.rates <= fleet.cap)).all()
    gained = result.schedule_kw.sum(1) * hours * fleet.efficiency
    assert gained == pytest.approx(fleet.energy_kwh, rel=1e-5)


def objective_error(result, name):
    return abs(result.objective_kw2 / expected(name)["objective_kw2"] - 1)


def regrouped(scenario, merge=1, split=1):
    """The same demand in other cars: one in `merge` stands for them all, or each is `split` in so many."""
    fleet, scale = scenario.fleet, merge / split
    cars = np.arange(0, len(fleet), merge).repeat(split)
    ids, buses = tuple(map(str, range(len(cars)))), tuple(fleet.buses[car] for car in cars)
    sizes = scale * fleet.max_kw[cars], scale * fleet.energy_kwh[cars]
    return replace(scenario, fleet=type(fleet)(ids, buses, *sizes, fleet.efficiency[cars], fleet.cap[cars]))
