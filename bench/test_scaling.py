"""How a round's time and a solve's memory grow with the chargers and with the nodes."""

import json
import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from bench.timing import measure, race
from spmds_py import Feeder, Fleet, Scenario, load, solve
from tests.support import ROOT

ROUNDS = 12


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


def solve_a_million():
    result = solve(with_chargers(load("ieee8500"), 1_000_000))
    figures = {key: result.summary()[key] for key in ("status", "limits_met", "rounds", "solve_seconds")}
    # getrusage would give the parent's peak, if that was higher.
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps(figures | {"peak_bytes": 1024 * int(peak_kib)}))


def in_a_process_of_its_own():
    solve(load("ieee8500"))  # so that the compiler's memory is not counted
    command = [sys.executable, "-c", "from bench.test_scaling import solve_a_million; solve_a_million()"]
    return json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)


def test_a_million_chargers_fit_in_1_5_gb(benchmark):
    figures = measure(benchmark, in_a_process_of_its_own)
    assert (figures["status"], figures["limits_met"]) == ("optimal", True)
    assert figures["peak_bytes"] < 1.5e9
