import json
from dataclasses import replace

import pytest

from spmds_py import Feeder, Fleet, Horizon, Scenario, load, solve
from tests.random_scenarios import Central, random_scenario, squared_voltage
from tests.support import assert_valid, case, spmds

OVERLOADED = case("ieee123-overloaded")


def two_branches(shape=(1, 1), **limits):
    """The car at `far` takes 10 kW in both hours, which lowers its squared voltage by 0.2."""
    feeder = Feeder.from_lines(["s", "s"], ["near", "far"], [0.01, 10], load_kw=[0, 1], kv=1, **limits)
    fleet = Fleet.from_arrays(["near", "far"], 20, 20, [1, 1], ids=["a", "b"])
    return Scenario.from_shape(feeder, fleet, Horizon("00:00", 2, 60), shape)


def test_overload_is_proved_and_the_schedule_is_still_written(tmp_path):
    run = spmds("run", OVERLOADED, "--json", "--out", tmp_path, "--no-report")
    summary = json.loads(run.stdout)
    assert (run.returncode, summary["status"], summary["limits_met"]) == (3, "infeasible", False)
    assert summary["rounds"] <= 60
    assert {"94", "96"} & {culprit["bus"] for culprit in summary["overload"]["culprits"]}
    assert len((tmp_path / "schedule.csv").read_text().splitlines()) == 1321


def test_voltage_gives_way_by_the_least_it_can():
    result = solve(two_branches())
    assert [(c.cause, c.limit, c.bus, c.slots) for c in result.culprits] == [
        ("fleet", "voltage", "far", ("00:00", "01:00"))
    ]
    assert result.min_voltage_pu == pytest.approx((1 - 0.22) ** 0.5, abs=3e-5)
    assert_valid(result)


def test_energy_gives_way_only_where_it_must():
    result = solve(two_branches(v_min_pu=0.9), give_way="energy")
    assert (result.status, result.unmet) == ("infeasible", ("energy",))
    assert result.shortfall_kwh == {"b": pytest.approx(20 - 2 * 8.5, abs=5e-3)}


def test_base_load_that_breaks_the_limit_is_told_apart_and_not_made_worse():
    scenario = two_branches(shape=(15, 0), v_min_pu=0.9)
    result = solve(replace(scenario, fleet=Fleet.from_arrays(["far"], 20, 5, [1, 1])))
    assert [(c.cause, c.bus, c.slots) for c in result.culprits] == [("base load", "far", ("00:00",))]
    assert (result.status, result.proved_in_round) == ("infeasible", 0)
    assert result.schedule_kw[0] == pytest.approx([0, 5], abs=1e-3)


def test_a_line_gives_way_when_no_voltage_could_help():
    result = solve(two_branches(v_min_pu=0.5, limit_kw=[8, 100]))
    assert [(c.limit, c.bus) for c in result.culprits] == [("line", "near")]
    assert (result.unmet, result.max_line_loading) == (("line",), pytest.approx(10 / 8, abs=1e-4))


@pytest.mark.parametrize("method", ["spmds", "spds", "central"])
def test_other_methods_prove_an_overload_too(method):
    result = solve(load(OVERLOADED), method, max_rounds=100)
    assert result.status == "infeasible"
    assert result.min_voltage_pu == pytest.approx(solve(load(OVERLOADED)).min_voltage_pu, abs=2e-5)
    assert any("comes from `active`" in note for note in result.notes)


def test_energy_that_gives_way_holds_the_limits_even_when_the_rounds_run_out():
    result = solve(load(OVERLOADED), give_way="energy", max_rounds=20)
    assert (result.rounds, result.unmet, result.gap_bound) == (21, ("energy",), 1)
    assert any("rounds ran out" in note for note in result.notes)


def test_a_fleet_too_large_for_a_broken_feeder_settles_and_leaves_the_worst_voltage_alone():
    scenario = load(case("ieee123-mixed"))
    scenario = replace(scenario, base_kw=2.4 * scenario.base_kw, base_kvar=2.4 * scenario.base_kvar)
    result, idle = solve(scenario), squared_voltage(scenario.feeder, scenario.base_kw, scenario.base_kvar)
    assert {culprit.cause for culprit in result.culprits} == {"base load", "fleet"}
    assert result.rounds < 200
    assert result.min_voltage_pu == pytest.approx(idle.min() ** 0.5, abs=2e-5)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.7, 0.9])
def test_the_rounding_of_a_cap_proves_nothing(share):
    """The car just fits in the first hour, and the line is full in the second."""
    feeder = Feeder.from_lines(["s"], ["a"], 0.01, kv=1, limit_kw=23)
    fleet = Fleet.from_arrays(["a"], 22, 22 * share, [share, 1])
    result = solve(Scenario(feeder, fleet, Horizon("00:00", 2, 60), [[100, 0], [0, 23]], 0))
    assert (result.status, result.limits_met) == ("optimal", True)


def test_tightening_blames_only_what_is_proved():
    scenario = load(case("ieee13"))  # its base load alone has 0.95496 p.u. by the AC flow
    for v_min_pu, causes in [(0.9549, set()), (0.9551, {"base load"})]:
        result = solve(replace(scenario, feeder=replace(scenario.feeder, v_min_pu=v_min_pu)), tighten_ac=True)
        assert {culprit.cause for culprit in result.culprits} == causes
        assert result.limits_met == (not causes)


def test_energy_gives_way_to_the_ac_voltage_too():
    result = solve(two_branches(v_min_pu=0.9), give_way="energy", tighten_ac=True)
    assert (result.status, result.unmet) == ("infeasible", ("energy",))
    assert result.shortfall_kwh == {"b": pytest.approx(20 - 2 * 8, abs=0.1)}  # 9 kW cross 10 ohms at 0.9 kV


def test_what_gives_way_matches_a_linear_program():
    compared = 0
    for scenario in map(random_scenario, range(1000, 1030)):
        central = Central(scenario)
        if central.objective_kw2() is not None or (central.line_room < 0).any():
            continue
        compared += 1
        if (best := central.best_voltage_pu()) is not None:
            assert solve(scenario).min_voltage_pu == pytest.approx(best, abs=1e-4), scenario.name
        wanted = scenario.fleet.energy_kwh.sum()
        short = sum(solve(scenario, give_way="energy").shortfall_kwh.values())
        assert wanted - short == pytest.approx(central.most_energy_kwh(), abs=2e-3 * wanted), scenario.name
    assert compared >= 8


def test_a_tighter_upper_voltage_does_not_make_the_peak_worse():
    """The roof exports 20 kW in the first hour and 10 in the second, and the car can take 6 in each."""
    car, horizon, peaks = Fleet.from_arrays(["a"], 6, 7, [1, 1, 1]), Horizon("12:00", 3, 60), []
    for v_max_pu in (1.016, 1.002):
        feeder = Feeder.from_lines(["s"], ["a"], 1, kv=1, v_max_pu=v_max_pu)
        result = solve(Scenario(feeder, car, horizon, [[100, 0, 0], [-20, -10, 0]], 0))
        peaks.append(result.voltage_pu.max())
    assert peaks == pytest.approx([1.016, (1 + 0.002 * 14) ** 0.5], abs=2e-5)
    assert result.status == "infeasible"
