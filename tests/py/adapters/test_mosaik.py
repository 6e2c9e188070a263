import csv
import runpy
import sys

import mosaik
import mosaik_api_v3
import numpy as np
import pytest

import spmds_py
from spmds_py import Feeder, Fleet, Horizon, InputError, Scenario
from spmds_py.adapters.mosaik import SpmdsSimulator
from tests.support import ROOT, case, spmds

IN_PROCESS = {"python": "spmds_py.adapters.mosaik:SpmdsSimulator"}
ON_LOOPBACK = {"cmd": "%(python)s -m spmds_py.adapters.mosaik %(addr)s"}


def test_the_example_ends_at_the_schedule_of_spmds_run(monkeypatch, tmp_path):
    assert spmds("run", case("ieee13"), "--method", "active", "--out", tmp_path).returncode == 0
    with (tmp_path / "schedule.csv").open(encoding="utf-8-sig") as file:
        written_kw = np.array([row[1:] for row in list(csv.reader(file))[1:]], float)
    monkeypatch.setattr(sys, "argv", ["mosaik_feeder.py", str(case("ieee13"))])
    schedule_kw = runpy.run_path(ROOT / "examples" / "mosaik_feeder.py")["schedule_kw"]
    max_kw = spmds_py.load(case("ieee13")).fleet.max_kw[:, None]
    assert np.array_equal(np.float32(schedule_kw / max_kw), np.float32(written_kw / max_kw))


@pytest.mark.parametrize(
    ("limit_kw", "give_way", "delay", "chargers_run"),
    [(30, "voltage", 3, IN_PROCESS), (14, "voltage", 1, IN_PROCESS), (14, "energy", 1, ON_LOOPBACK)],
)
def test_delays_overloads_and_other_processes_change_no_bit(limit_kw, give_way, delay, chargers_run):
    feeder = Feeder.from_lines(["grid", "a"], ["a", "b"], 0.05, load_kw=5, kv=0.4, limit_kw=limit_kw)
    fleet = Fleet.from_arrays(["a", "b", "b"], [7.4, 11, 3.7], [12, 20, 6], np.ones(4))
    scenario = Scenario.from_shape(feeder, fleet, Horizon("22:00", 4, 60), [1, 0.6, 0.3, 0.8])
    options = {"give_way": give_way, "max_rounds": 100}
    config = {"here": IN_PROCESS, "there": chargers_run}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        coordinator = world.start("here").Coordinator(scenario=scenario, options=options, round_steps=delay)
        chargers = world.start("there").Charger.create(3)
        for port, charger in zip(coordinator.children, chargers, strict=True):
            world.connect(port, charger, "prices")
            world.connect(charger, port, "upload", time_shifted=delay)
        world.run(until=2 * 3600 + 1, print_progress=False)
        summary = world.get_data([coordinator], "summary")[coordinator]["summary"]
        held = world.get_data(chargers, "schedule_kw", "kw")

    solved = spmds_py.solve(scenario, **options)
    assert (solved.status == "infeasible") == (limit_kw == 14)
    assert (summary["status"], summary["rounds"]) == (solved.status, solved.rounds)
    assert [held[charger]["schedule_kw"] for charger in chargers] == solved.schedule_kw.tolist()
    assert [held[charger]["kw"] for charger in chargers] == solved.schedule_kw[:, 2].tolist()


class Meter(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__(
            {
                "type": "time-based",
                "models": {"Meter": {"public": True, "params": ["readings"], "attrs": ["kw", "amps"]}},
            }
        )

    def create(self, num, model, readings):
        self.readings = readings
        return [{"eid": "meter", "type": model}]

    def step(self, time, inputs, max_advance):
        self.readings.append([[by[name] for name in sorted(by)] for _, by in sorted(inputs["meter"].items())])
        return time + 1

    def get_data(self, outputs):
        return {}


def metered_night(seconds_a_step, limit_kw=22, back=None, **parameters):
    """Six hours of three cars behind one line. Returns the amps and kW in each step, and the summary."""
    feeder = Feeder.from_lines(["grid"], ["a"], 0.01, load_kw=10, kv=0.4, limit_kw=limit_kw)
    fleet = Fleet.from_arrays(["a"] * 3, [7.4, 11, 3.7], [20, 25, 8], np.ones(24))
    shape = np.repeat([1.5, 1.2, 0.6, 0.3, 0.5, 1], 4)
    scenario, readings = Scenario.from_shape(feeder, fleet, Horizon("22:00", 24, 15), shape), []
    config = {"spmds": IN_PROCESS, "meter": {"python": f"{__name__}:Meter"}}
    with mosaik.World(
        config, time_resolution=seconds_a_step, skip_greetings=True, configure_logging=False
    ) as world:
        with world.group():
            coordinator = world.start("spmds").Coordinator(scenario=scenario, **parameters)
            chargers = world.start("spmds").Charger.create(3)
        meter = world.start("meter").Meter(readings=readings)
        for port, charger in zip(coordinator.children, chargers, strict=True):
            world.connect(port, charger, "prices")
            world.connect(charger, port, "upload", **back or {"time_shifted": 1})
            world.connect(charger, meter, "amps", "kw")
        world.run(until=6 * 3600 // seconds_a_step, print_progress=False)
        summary = world.get_data([coordinator], "summary")[coordinator]["summary"]
    amps, kw = np.array(readings).transpose(1, 0, 2)
    each_minute = np.repeat(kw.sum(1), seconds_a_step // 60) + np.repeat(10 * shape, 15)
    assert each_minute.max() <= limit_kw * (1 + 1e-5)
    return amps, kw.sum(0) * seconds_a_step / 3600, summary


@pytest.mark.parametrize(("seconds", "back"), [(900, None), (900, {"weak": True}), (600, None), (1800, None)])
def test_rounds_that_eat_the_horizon_cost_no_energy_and_pass_no_limit(seconds, back):
    _, kwh, _ = metered_night(seconds, back=back)
    assert kwh == pytest.approx([20, 25, 8], abs=0.01)


def test_energy_that_the_grants_could_not_give_is_in_the_summary():
    _, kwh, summary = metered_night(300, limit_kw=17)
    assert "energy" in summary["unmet"]
    assert 53 - kwh.sum() == pytest.approx(sum(summary["shortfall_kwh"].values()), abs=0.01)


def test_with_a_pilot_the_chargers_draw_legal_currents():
    amps, kwh, _ = metered_night(300, pilot={})
    assert set(amps.flat) <= {0, *range(6, 33)}
    assert kwh == pytest.approx([20, 25, 8], abs=0.6)
    assert amps.sum(0) * [0.23, 0.69, 0.23] / 12 == pytest.approx(kwh, rel=0.005)


def test_both_sides_in_one_simulator_are_refused():
    simulator = SpmdsSimulator()
    simulator.create(2, "Charger")
    with pytest.raises(InputError, match="a simulator to itself"):
        simulator.create(1, "Coordinator", scenario="ieee13")
