from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, Scenario, Settings, load, solve
from tests.random_scenarios import Central, random_scenario
from tests.support import FEASIBLE, assert_valid, case, expected, objective_error


def one_car(**feeder):
    """10 kWh in two hours, the first of them empty and the second with 20 kW of base load."""
    line = Feeder.from_lines(["s"], ["a"], 1, load_kw=20, kv=1, **{"v_min_pu": 0.9} | feeder)
    car = Fleet.from_arrays(["a"], 10, 10, [1, 1])
    return Scenario.from_shape(line, car, Horizon("00:00", 2, 60), [0, 1], settings=Settings(rho=0))


@pytest.mark.parametrize("name", FEASIBLE)
def test_reference_case_is_proved_optimal_in_30_rounds(name):
    result = solve(load(case(name)))
    assert (result.method, result.status, result.limits_met) == ("active", "optimal", True)
    assert result.rounds <= 30
    assert objective_error(result, name) <= 1e-5
    assert result.objective_kw2 * (1 - result.gap_bound) <= expected(name)["objective_kw2"] * (1 + 1e-9)
    assert result.gap_bound <= 1e-5
    assert result.min_voltage_pu >= 0.954 - 1e-5
    assert_valid(result)


@pytest.mark.parametrize("seeds", [range(first, first + 25) for first in range(0, 200, 25)], ids=str)
def test_random_scenarios_agree_with_a_central_solver(seeds):
    for seed in seeds:
        scenario = random_scenario(seed)
        optimum, result = Central(scenario).objective_kw2(), solve(scenario, max_rounds=150)
        assert result.status == ("infeasible" if optimum is None else "optimal"), seed
        assert result.limits_met == (optimum is not None), seed
        assert optimum is None or result.objective_kw2 == pytest.approx(optimum, rel=1e-5), seed
        assert_valid(result)


def test_a_price_for_each_bus_stands_in_when_rows_do_not_fit():
    scenario = load(case("laterals"))
    rows, prices = solve(scenario), solve(scenario, max_rows=8)
    assert prices.traffic.most_rows <= 8 < rows.traffic.most_rows
    assert prices.status == "optimal"
    assert objective_error(prices, "laterals") <= 1e-5
    assert prices.downlink_bytes > 2 * rows.downlink_bytes


def test_a_coefficient_is_counted_once_for_each_charger():
    scenario = replace(one_car(limit_kw=6), base_kw=np.array([[0, 100.0], [0, 0]]))
    sent = [
        entry.downlink_bytes for entry in solve(scenario, max_rounds=4, tolerance=0, history=True).history
    ]
    load_bytes, row_bytes, word = 2 * 4, 2 * 4 + 4, 4
    with_row = load_bytes + row_bytes
    assert np.diff([0, *sent]).tolist() == [load_bytes + word, with_row + word, with_row, with_row]


def test_a_line_limit_moves_charging_to_the_dearer_slot():
    scenario = replace(one_car(limit_kw=6), base_kw=np.array([[0, 100.0], [0, 0]]))
    result = solve(scenario)
    assert result.schedule_kw[0] == pytest.approx([6, 4], abs=2e-3)
    assert result.max_line_loading == pytest.approx(1, abs=1e-3)


def test_a_tighter_tolerance_is_proved_too():
    result = solve(load(case("ieee123-mixed")), tolerance=1e-7)
    assert (result.status, result.gap_bound <= 1e-7) == ("optimal", True)


def test_a_run_cut_short_claims_nothing():
    result = solve(load(case("laterals")), max_rounds=4)
    assert (result.status, result.rounds, result.unmet) == ("round_limit", 4, ("voltage",))
    assert_valid(result)


@pytest.mark.parametrize("name", ["ieee123", "laterals"])
def test_tightening_makes_the_ac_voltage_hold(name):
    plain, tightened = solve(load(case(name))), solve(load(case(name)), tighten_ac=True)
    assert plain.min_ac_voltage_pu < 0.954 - 1e-4
    assert 0.954 - 1e-5 <= tightened.min_ac_voltage_pu < 0.954 + 5e-4
    assert tightened.limits_met


@pytest.mark.parametrize("name", ["ieee13", "laterals"])
def test_the_central_method_is_proved_by_the_same_bound(name):
    result = solve(load(case(name)), "central")
    assert (result.status, result.rounds) == ("optimal", 0)
    assert objective_error(result, name) <= 1e-6
    assert_valid(result)


def test_uncontrolled_cars_charge_at_once():
    scenario = one_car()
    late = Fleet.from_arrays(["a"], 10, 8, [0.5, 1])
    result = solve(replace(scenario, fleet=late), "uncontrolled")
    assert result.schedule_kw[0] == pytest.approx([5, 3])


@pytest.mark.parametrize("kwh", [0, 20])
def test_a_car_with_no_choice_has_no_regret(kwh):
    result = solve(replace(one_car(), fleet=Fleet.from_arrays(["a"], 10, kwh, [1, 1])))
    assert (result.status, result.rounds, result.curve_error_kw < 1e-6) == ("optimal", 1, True)
