"""A solve with its AC corrections, against one run of OpenDSS through the same slots."""

from dataclasses import replace
from time import perf_counter

import pytest

from bench.timing import measure, race
from spmds_py import solve
from tests.py.grid.published import european_lv, with_night
from tests.py.grid.tools import add_cars, compiled, solve_slots


def against_opendss(master, scenario, turns):
    """OpenDSS's time leaves out compiling the circuit. Ours has every compilation that a solve needs."""
    results, lowest = [], []

    def ours():
        results.append(solve(replace(scenario)))
        assert results[-1].limits_met

    def opendss():
        add_cars(dss := compiled(master), scenario)
        dss.Solution.Convergence(1e-6)
        dss.Solution.Solve()
        kw, started = results[-1].schedule_kw, perf_counter()
        lowest[:] = (min(dss.Circuit.AllBusMagPu()) for _ in solve_slots(dss, kw, scenario.profiles.shape))
        return perf_counter() - started

    seconds = race(turns, ours=ours, opendss=opendss)
    return seconds | {
        "ratio": seconds["ours"] / seconds["opendss"],
        "rounds": results[-1].rounds,
        "cars": len(scenario.fleet),
        "v_min_pu": scenario.feeder.v_min_pu,
        "lowest_pu": min(lowest),
    }


@pytest.mark.parametrize("name", ["European LV", "IEEE 8500"])
def test_correction_to_the_ac_flow(benchmark, tmp_path, name):
    small = european_lv(tmp_path)
    solve(small[1])  # loads the compiled code
    case = (
        (*small, 5)
        if name == "European LV"
        else (*with_night(tmp_path, "8500-Node/Master.dss", "per_bus = 1", 0.983), 1)
    )
    figures = measure(benchmark, against_opendss, *case)
    assert figures["lowest_pu"] >= figures["v_min_pu"] - 1e-4
    assert figures["rounds"] <= 150
    assert figures["ratio"] <= 10
