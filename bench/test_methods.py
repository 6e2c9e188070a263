"""Rounds and accuracy: each method on the reference cases, and `active` on random scenarios."""

import numpy as np
import pytest

from bench.timing import measure
from spmds_py import load, solve
from spmds_py.paper import traffic
from tests.random_scenarios import Central, random_scenario
from tests.support import FEASIBLE, case, expected, objective_error

RUNS = [
    *(
        (name, "spmds", {"groups": groups, "max_rounds": 50})
        for name, groups in (("ieee13", 3), ("ieee123", 4))
    ),
    ("laterals", "spmds", {"groups": 4}),
    *((name, "spds", {}) for name in ("ieee13", "ieee123", "laterals")),
    *((name, "active", {}) for name in FEASIBLE),
    *((name, "active", {"loss": 0.3}) for name in FEASIBLE),
    ("ieee123-overloaded", "active", {}),
    ("ieee123-overloaded", "active", {"give_way": "energy"}),
]


def reference_runs():
    runs = []
    for name, method, options in RUNS:
        result = solve(load(case(name)), method, **options)
        error = objective_error(result, name) if expected(name)["feasible"] else None
        runs.append(result.summary() | {"case": name, "options": options, "objective_error": error})
    return {"runs": runs}


def test_reference_cases(benchmark):
    runs = measure(benchmark, reference_runs)["runs"]
    assert all(run["objective_error"] <= 1e-5 for run in runs if run["status"] == "optimal")


def traffic_errors():
    best = traffic.optimum()
    return {
        method: float(np.linalg.norm(result.x - best)) for method, result in traffic.by_each_method().items()
    }


def test_traffic(benchmark):
    errors = measure(benchmark, traffic_errors)
    assert max(errors["spmds"], errors["spds"]) < errors["rpds"] / 100


def random_runs(first, last):
    rounds = {"optimal": [], "proof": [], "eased": []}
    disagree, borderline = [], []
    for seed in range(first, last):
        scenario = random_scenario(seed)
        central, result = Central(scenario), solve(scenario)
        optimum = central.objective_kw2()
        if optimum is None and result.status == "infeasible":
            rounds["proof"].append(result.proved_in_round)
            rounds["eased"].append(result.rounds)
        elif optimum is None:
            just_short = (central.best_voltage_pu() or 0) >= scenario.feeder.v_min_pu - 1e-5
            (borderline if just_short and result.limits_met else disagree).append(seed)
        elif result.status == "optimal" and result.objective_kw2 == pytest.approx(optimum, rel=1e-5):
            rounds["optimal"].append(result.rounds)
        else:
            disagree.append(seed)
    return {"first": first, "last": last, "rounds": rounds, "disagree": disagree, "borderline": borderline}


@pytest.mark.parametrize("seeds", [(0, 400), (20_000, 20_400)], ids=["tuned on", "held out"])
def test_random_scenarios(benchmark, seeds):
    assert measure(benchmark, random_runs, *seeds)["disagree"] == []
