import csv
import runpy
import sys

import mosaik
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


def test_both_sides_in_one_simulator_are_refused():
    simulator = SpmdsSimulator()
    simulator.create(2, "Charger")
    with pytest.raises(InputError, match="a simulator to itself"):
        simulator.create(1, "Coordinator", scenario="ieee13")
