"""How a round's time and a solve's memory grow with the chargers and with the nodes."""

import inspect
import json
import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from bench.timing import measure, race
from spmds_py import Feeder, Fleet, Scenario, load, solve
from tests.support import ROOT

ROUNDS = 12
FIRST_RELEASE = "e2fa053"


def with_chargers(scenario, count):
    """The fleet repeated up to `count` cars, with the base load and the impedances scaled to match."""
    fleet, feeder, times = scenario.fleet, scenario.feeder, count / len(scenario.fleet)
    pick = np.arange(count) % len(fleet)
    buses = [fleet.buses[car] for car in pick.tolist()]
    cars = Fleet.from_arrays(
        buses, fleet.max_kw[pick], fleet.energy_kwh[pick], fleet.cap[pick], efficiency=fleet.efficiency[pick]
    )
    feeder = replace(feeder, r_ohm=feeder.r_ohm / times, x_ohm=feeder.x_ohm / times)
    return Scenario(feeder, cars, scenario.horizon, scenario.base_kw * times, scenario.base_kvar * times)


def with_nodes(scenario, times):
    """Every line cut into `times` pieces."""
    feeder, lines = scenario.feeder, []
    for node in range(1, feeder.n + 1):
        stops = [
            feeder.buses[feeder.parent[node]],
            *(f"{node}.{k}" for k in range(1, times)),
            feeder.buses[node],
        ]
        lines += pairwise(stops)
    r_ohm, x_ohm = (np.repeat(ohm[1:] / times, times) for ohm in (feeder.r_ohm, feeder.x_ohm))
    finer = Feeder.from_lines(*zip(*lines, strict=True), r_ohm, x_ohm, kv=feeder.kv)
    loads = np.zeros((2, finer.n + 1, scenario.horizon.slots))
    loads[:, ::times] = scenario.base_kw, scenario.base_kvar
    return Scenario(finer, scenario.fleet, scenario.horizon, *loads)


def growth(what):
    figures, base = {"what": what, "points": []}, load("ieee123")
    for times in (1, 10, 100):
        scenario = with_chargers(base, 6000 * times) if what == "chargers" else with_nodes(base, 4 * times)
        scenario = scenario.with_options(method="active", tolerance=0, max_rounds=ROUNDS, threads=1)
        seconds = race(4, solve=lambda scenario=scenario: solve(scenario).solve_seconds)["solve"]
        tracemalloc.start()
        solve(scenario)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = len(scenario.fleet) if what == "chargers" else scenario.feeder.n
        figures["points"].append({"size": size, "round_seconds": seconds / ROUNDS, "peak_bytes": peak_bytes})
    return figures


@pytest.mark.parametrize("what", ["chargers", "nodes"])
def test_time_and_memory_grow_linearly(benchmark, what):
    small, _, large = measure(benchmark, growth, what)["points"]
    assert large["peak_bytes"] <= 110 * small["peak_bytes"]
    assert large["round_seconds"] <= 200 * small["round_seconds"], "more than leaving the caches can explain"


# getrusage would give the peak of the parent process, if that was higher.
MILLION = """
import json, re
from pathlib import Path
from spmds_py import load, solve
solve(load("ieee8500"))
result = solve(with_chargers(load("ieee8500"), 1_000_000))
figures = {key: result.summary()[key] for key in ("status", "limits_met", "rounds", "solve_seconds")}
peak_kib = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]
print(json.dumps(figures | {"peak_bytes": 1024 * int(peak_kib)}))
"""


def a_million(checkout):
    """In a process of its own, with the code of `checkout`."""
    imports = "import numpy as np; from dataclasses import replace; from spmds_py import Fleet, Scenario"
    program = "\n".join([imports, inspect.getsource(with_chargers), MILLION])
    options = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}, "check": True}
    subprocess.run(
        [sys.executable, "-m", "spmds_py", "run", "ieee8500"], capture_output=True, **options
    )  # compiles
    return json.loads(subprocess.run([sys.executable, "-c", program], capture_output=True, **options).stdout)


def beside_the_first_release(folder):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    turns = [(a_million(ROOT), a_million(folder)) for _ in range(2)]
    now, then = (min(runs, key=lambda run: run["solve_seconds"]) for runs in zip(*turns, strict=True))
    return now | {"before": then}


def test_a_million_chargers_take_under_1_gb_and_60_percent_of_the_first_releases_time(benchmark, tmp_path):
    figures = measure(benchmark, beside_the_first_release, tmp_path)
    assert (figures["status"], figures["limits_met"]) == ("optimal", True)
    assert figures["peak_bytes"] < 1e9
    assert figures["solve_seconds"] <= 0.6 * figures["before"]["solve_seconds"]
