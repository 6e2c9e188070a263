"""Feeder tables: by phase, against their upper limits, and in the AC flow."""

from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, InputError, Scenario, from_opendss, load, solve
from spmds_py.engine.problem import Problem
from tests.py.grid.streets import SHAPE, dss_street, phases_for, pressed
from tests.py.grid.tools import in_opendss
from tests.py.scenario_files import read, refusal

LINES = [("s", "a", 0.05, 0.02, 0.04, 6), ("a", "b", 0.08, 0.02, 0.1, 9), ("a", "c", 0.1, 0.03, 0.1, 3)]
FLEET = "id,bus,phase,max_kw,energy_kwh,arrival,departure\n" + "".join(
    f"car{n},{bus},{phase},7.4,{kwh},{arrival},06:00\n"
    for n, (bus, phase, kwh, arrival) in enumerate(
        [("b", "L1", 14, "19:00"), ("b", "A", 12, "22:00"), ("c", "12", 30, "19:00"), ("c", "", 20, "20:00")]
    )
)
LOAD = f"shape = {[1.2, 1.2, 1.1, 1, 1, 0.9, 0.1, 0.1, 0.9, 1, 1, 1, 1]}"


@pytest.mark.parametrize("neutral", ["rn_ohm", "r0_ohm"])
def test_fuses_and_a_neutral_hold_as_in_the_same_street_in_opendss(tmp_path, neutral):
    table = f"from_bus,to_bus,r_ohm,x_ohm,{neutral},load_kw,limit_a\n"
    script = "New Circuit.t basekv=.4 bus1=s r1=0 x1=1e-8 r0=0 x0=1e-8\n"
    for near, far, r, x, rn, kw in LINES:
        given = rn if neutral == "rn_ohm" else r + 3 * rn
        table += f"{near},{far},{r},{x},{given},{kw},{50 if far == 'a' else ''}\n"
        script += f"New Line.{far} bus1={near} bus2={far} r1={r} x1={x} r0={r + 3 * rn} x0={x} c1=0 c0=0"
        script += (
            f" normamps={50 if far == 'a' else 400}\nNew Load.{far} bus1={far} kv=.4 kw={kw} pf=1 vminpu=.5\n"
        )
    files = {
        "feeder.csv": table,
        "fleet.csv": FLEET,
        "m.dss": script + "Set VoltageBases=[.4]\nCalcVoltageBases",
    }
    result = solve(read(tmp_path, files, feeder='file = "feeder.csv"\nkv = 0.4\nv_min_pu = 0.9', load=LOAD))
    assert result.scenario.connections[:3] == ("1", "1", "12")
    assert read(tmp_path, files, feeder='file = "feeder.csv"\nkv = 0.4\nbalanced = true').connections is None
    seen = in_opendss(tmp_path / "m.dss", result.scenario, result.schedule_kw, result.scenario.base_kw[1] / 6)
    assert result.ac_voltage_pu.min(0) == pytest.approx(seen.lowest, abs=1e-5)
    assert result.line_loading[1] == pytest.approx(seen.loading, abs=1e-4)
    assert (result.limits_met, seen.loading.max()) == (True, pytest.approx(1, abs=1e-3))


def test_a_limit_in_kw_is_for_all_phases_together_and_ideal_lines_are_no_trouble():
    feeder = Feeder.from_lines(["s", "a"], ["a", "b"], 0, kv=0.4, limit_kw=[6, np.inf])
    fleet = Fleet.from_arrays(["b", "b"], 7.4, 5, np.ones(2), phase=[1, 2])
    base = np.array([[0, 100.0], [0, 0], [0, 0]])
    result = solve(Scenario(feeder, fleet, Horizon("19:00", 2, 60), base, 0 * base))
    assert result.schedule_kw.sum(0) == pytest.approx([6, 4], abs=3e-3)
    assert result.limits_met


def test_an_export_is_held_to_its_limit_before_the_line_has_lost_any():
    feeder = Feeder.from_lines(["s"], ["a"], 0.3, kv=0.4, limit_kw=20, generation_kw=24)
    fleet = Fleet.from_arrays(["a"], 7.4, 7, np.ones(2), phase=[1])
    scenario = Scenario.from_shape(feeder, fleet, Horizon("11:00", 2, 60), generation=[1, 0], price=[2, 1])
    assert solve(scenario, objective="cost").schedule_kw[0] == pytest.approx([4, 3], abs=0.01)


def test_three_phase_cars_get_the_same_flow_by_phase_as_balanced():
    lines = {"from_bus": ["s", "a"], "to_bus": ["a", "b"], "r_ohm": [0.1, 0.2], "x_ohm": 0.1, "load_kw": 9}
    lines |= {"load_kvar": 3, "ratio": [1, 1.03], "shunt_kvar": [0, -4], "kv": 0.4, "v_min_pu": 0.8}
    fleet, horizon = Fleet.from_arrays(["b"], 11, 8, np.ones(2)), Horizon("19:00", 2, 60)
    balanced, by_phase = (
        solve(Scenario.from_shape(Feeder.from_lines(**lines, r0_ohm=r0), fleet, horizon)) for r0 in (None, 1)
    )
    assert (balanced.scenario.connections, by_phase.scenario.connections) == (None, ("123",))
    assert by_phase.ac_voltage_pu == pytest.approx(balanced.ac_voltage_pu, abs=1e-6)


@pytest.mark.parametrize("phase", ["4", "11", "N", "three"])
def test_what_is_no_phase_is_refused_with_its_row(tmp_path, phase):
    files = {
        "fleet.csv": f"id,bus,phase,max_kw,energy_kwh,arrival,departure\nvan,farm,{phase},11,4,19:00,06:00"
    }
    assert all(
        part in refusal(tmp_path, files) for part in ("fleet.csv", "row 2", f"{phase!r} is not a phase")
    )


def test_a_count_of_phases_is_not_taken_for_a_phase():
    cars = Fleet.from_arrays(["farm"] * 3, 11, 4, np.ones(2), phase=["3-phase", "3 Ph", "Phase 3"])
    assert cars.phases == ("123", "123", "3")
    with pytest.raises(InputError, match="how many phases, not which"):
        Fleet.from_arrays(["farm"], 7, 4, np.ones(2), phase=["1-phase"])


def test_a_phase_that_the_bus_lacks_is_refused(tmp_path):
    (path := tmp_path / "m.dss").write_text(dss_street("split", 0))
    fleet = Fleet.from_arrays(["b1"], 7.4, 1, np.ones(1), phase=["3"])
    with pytest.raises(InputError, match="its bus has only phase 1, 2"):
        Scenario.from_shape(from_opendss(path), fleet, Horizon("19:00", 1, 60))


def test_a_street_with_a_car_a_house_is_spread_over_the_phases_and_a_car_keeps_its_own():
    feeder = Feeder.from_lines(range(6), range(1, 7), 0.01, kv=0.4, r0_ohm=0.04)
    fleet = Fleet.from_arrays([1, 2, 3, 4, 4, 1, 5], [7.4] * 6 + [11], 1, np.ones(1), cars=list("abcdeaf"))
    connections = Scenario.from_shape(feeder, fleet, Horizon("19:00", 1, 60)).connections
    assert connections == ("1", "2", "3", "1", "2", "1", "123")


def solar_street(folder, panels_kw, cars):
    table = "from_bus,to_bus,r_ohm,x_ohm,load_kw,generation_kw,limit_kva\ngrid,tx,0.016,0.06,0,0,100\n"
    table += "".join(
        f"{near},{far},{r},0.02,4,{panels_kw},\n"
        for near, far, r in (("tx", "a", 0.05), ("a", "b", 0.08), ("b", "c", 0.1))
    )
    return read(
        folder,
        {"feeder.csv": table, "sun.csv": "time,generation_pu\n11:00,0.2\n12:00,1\n13:00,0.2\n"},
        feeder='file = "feeder.csv"\nkv = 0.4',
        generation='file = "sun.csv"',
        fleet=f"per_bus = {cars}\nmax_kw = 11\nenergy_kwh = 12",
        tariff="price = [1, 2, 1]",
        solver='objective = "cost"',
        horizon='start = "11:00"\nslots = 3\nslot_minutes = 60',
    )


def test_cars_charge_at_the_dearest_time_as_far_as_the_export_needs_them(tmp_path):
    result = solve(solar_street(tmp_path, 42, 2))
    assert (result.limits_met, result.summary()["ac_limits_met"]) == (True, True)
    assert result.total_kw[1] >= -100.001
    assert result.voltage_pu.max() == pytest.approx(1.1, abs=2e-5) or result.total_kw[1] < -99.99
    assert 14 <= result.node_kw[:, 1].sum() + 1e-3 < 40


def test_export_that_no_charging_can_take_is_the_base_loads_fault(tmp_path):
    result = solve(solar_street(tmp_path, 70, 1))
    assert result.unmet == ("voltage", "line")
    assert {culprit.cause for culprit in result.culprits} == {"base load"}
    assert result.summary()["max_ac_voltage_pu"] > 1.1


@pytest.mark.parametrize("phase", ["123", "1"])
def test_cars_that_want_too_little_to_take_the_export_are_not_blamed_for_it(phase):
    feeder = Feeder.from_lines(["s"], ["a"], 0.01, kv=0.4, limit_kw=20, generation_kw=26)
    fleet = Fleet.from_arrays(["a"], 7.4, 9, np.ones(3), phase=[phase])
    result = solve(Scenario.from_shape(feeder, fleet, Horizon("11:00", 3, 60), generation=[1, 1, 0]))
    assert {(culprit.cause, culprit.slots) for culprit in result.culprits} == {
        ("base load", ("11:00", "12:00"))
    }
    assert result.schedule_kw[0] == pytest.approx([4.5, 4.5, 0], abs=0.02)


def test_the_verdict_begins_with_the_ac_flow_when_that_disagrees():
    result = solve(load("ieee13"))
    assert (result.limits_met, result.summary()["ac_limits_met"]) == (True, False)
    assert "Limits      the AC flow disagrees: the voltage falls to 0.952" in str(result)


def test_tightening_leaves_room_for_a_lines_losses():
    feeder = Feeder.from_lines(["s"], ["a"], 0.1, kv=0.4, limit_kw=30)
    base = np.array([[0, 100.0], [0, 0]])
    scenario = Scenario(
        feeder, Fleet.from_arrays(["a"], 50, 40, np.ones(2)), Horizon("19:00", 2, 60), base, 0 * base
    )
    assert "a line is at 101.9" in str(solve(scenario))
    loss_kw = 0.1 * 30**2 / (1000 * 0.4**2)
    assert solve(scenario, tighten_ac=True).schedule_kw[0, 0] == pytest.approx(30 - loss_kw, abs=0.02)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("ieee13", "central"),
        *(
            pytest.param(name, method, marks=[pytest.mark.slow] * (name == "ieee8500"))
            for name in ("ieee13", "ieee123", "ieee8500")
            for method in ("spmds", "spds", "rpds")
        ),
    ],
)
def test_every_method_can_hold_the_built_ins_in_the_ac_flow(name, method):
    result, best = (solve(load(name), one, tighten_ac=True) for one in (method, "active"))
    assert (result.limits_met, result.status in ("optimal", "converged")) == (True, True)
    assert 0.954 - 1e-5 <= result.min_ac_voltage_pu < 0.9545
    assert result.objective_kw2 == pytest.approx(best.objective_kw2, rel=3e-4)


@pytest.mark.parametrize("kind", ["earthed", "four-wire", "split", "delta", "meshed"])
def test_any_load_within_the_rows_for_granting_holds_in_opendss(tmp_path, kind):
    (path := tmp_path / "m.dss").write_text(dss_street(kind, 5))
    scenario = pressed(from_opendss(path), 5, phases_for(kind), 30)
    scenario = replace(scenario, feeder=replace(scenario.feeder, v_min_pu=0.95, v_max_pu=1.052))
    problem, random = Problem.of(scenario), np.random.default_rng(1)
    rows, kw = problem.network.entries[:, scenario.place], np.zeros((30, len(SHAPE)))
    assert rows.min() >= 0
    for slot, left in enumerate(problem.room.T.copy()):
        for car in random.permutation(30):
            kw[car, slot] = np.clip(
                (left / np.maximum(rows[:, car], 1e-30))[rows[:, car] > 0].min(initial=7.4), 0, 7.4
            )
            left -= rows[:, car] * kw[car, slot]
    seen = in_opendss(path, scenario, kw, SHAPE, 4 * (kind == "four-wire"), kind == "delta")
    assert 0.95 <= seen.lowest.min() <= seen.highest.max() <= 1.052
    assert seen.loading.max() <= 1
    assert seen.lowest.min() < 0.97 or seen.loading.max() > 0.8
