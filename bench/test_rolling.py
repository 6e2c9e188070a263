"""What the rolling controller's warm start saves, and a day in ACN-Sim against earliest-deadline-first."""

import runpy

import pytest
from acnportal import acnsim

from bench.timing import measure
from spmds_py import RollingController, load
from spmds_py.adapters.acn import SpmdsAlgorithm
from tests.support import ROOT, case


def nights(bookings):
    scenario, figures = load(case("ieee123-mixed")), {}
    for name, warm in [("warm_rounds", True), ("cold_rounds", False)]:
        controller = RollingController(scenario, bookings=bookings, warm=warm)
        figures[name] = sum(controller.step().rounds for _ in range(scenario.horizon.slots))
    saved = 1 - figures["warm_rounds"] / figures["cold_rounds"]
    return figures | {"slots": scenario.horizon.slots, "share_saved": saved}


@pytest.mark.parametrize("bookings", ["ahead", "on arrival"])
def test_the_warm_start_saves_rounds(benchmark, bookings):
    assert measure(benchmark, nights, bookings)["share_saved"] > 0.5


def days(transformer_kw):
    example, figures = runpy.run_path(ROOT / "examples" / "acn_day.py"), {}
    for name, algorithm in [("spmds", SpmdsAlgorithm()), ("edf", example["earliest_deadline_first"]())]:
        day = example["simulate"](algorithm, transformer_cap=transformer_kw)
        assert day.network.is_feasible(day.pilot_signals)
        figures[f"{name}_kwh"] = float(acnsim.total_energy_delivered(day))
        figures[f"{name}_peak_kw"] = float(acnsim.aggregate_power(day).max())
    return figures | {"cars": len(day.ev_history), "energy_ratio": figures["spmds_kwh"] / figures["edf_kwh"]}


# The site's own transformer, and one too small for the day, where any energy put off may be lost.
@pytest.mark.parametrize(("transformer_kw", "least_ratio"), [(150, 0.99), (100, 0.95)])
def test_a_caltech_day_against_earliest_deadline_first(benchmark, transformer_kw, least_ratio):
    figures = measure(benchmark, days, transformer_kw)
    assert figures["energy_ratio"] >= least_ratio
    assert figures["spmds_peak_kw"] < figures["edf_peak_kw"]
