"""Files that release 0.1.0 wrote open whole, and its kernel's bits stay."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest

from spmds_py import Charger, Prices, Upload, load, solve
from tests.release import probes
from tests.release.probes import SCENARIO, STORED, stored
from tests.release.test_surface import assert_has_the_keys


def test_its_scenario_means_the_same():
    assert probes.scenario_data(load(SCENARIO)) == stored("scenario.json")


def test_its_scenario_has_the_same_answer():
    now, then = solve(load(SCENARIO)).summary(), stored("summary.json")
    for key in ("format", "scenario", "method", "status", "limits_met", "chargers", "nodes", "slots"):
        assert now[key] == then[key]
    assert now["objective_kw2"] == pytest.approx(then["objective_kw2"], rel=2e-6)
    assert now["max_line_loading"] == pytest.approx(then["max_line_loading"], abs=1e-3)


def test_its_sweep_resumes_with_nothing_left_to_run(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("sweep.jsonl", "sweep.csv"):
        shutil.copy(STORED / name, tmp_path / "out")
    printed = json.loads(probes.command(probes.SWEEP, tmp_path).stdout)
    then, now = (
        list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
        for folder in (STORED, tmp_path / "out")
    )
    assert printed["resumed"] == printed["points"] == len(then)
    assert [{column: row[column] for column in then[0]} for row in now] == then
    assert_has_the_keys(probes.keys(printed), stored("sweep_keys.json"))


@pytest.mark.parametrize("slots", [int(slots) for slots in stored("kernel.json")])
def test_the_kernel_gives_the_same_bits(slots):
    assert probes.play(probes.new_session(slots), slots, range(21)) == stored("kernel.json")[str(slots)]


def test_its_kernel_state_carries_on():
    state = np.fromfile(STORED / "kernel_state.bin", "<f4")
    assert probes.play(state, 52, range(5, 21)) == stored("kernel.json")["52"][5:]


def test_its_messages_get_the_same_answers():
    charger = Charger()
    for then in stored("messages.json").values():
        prices = Prices(**then["prices"])
        assert then["prices"].items() <= prices.to_dict().items()
        assert then["upload"].items() <= Upload(**then["upload"]).to_dict().items()
        assert then["upload"].items() <= charger.receive(prices).to_dict().items()


@pytest.mark.skipif(sys.platform != "linux", reason="the state is a Linux unit's")
def test_its_fmu_state_carries_on_in_todays_unit(tmp_path):
    pytest.importorskip("fmpy")
    assert (
        probes.command(["build", "--target", "fmu", *probes.FMU_SIZES, "--out", "."], tmp_path).exit_code == 0
    )
    unit, variables, step = probes.fmu_unit(tmp_path / "spmds.fmu")
    assert stored("fmu.json")["variables"].items() <= variables.items()
    unit.setFMUstate(unit.deSerializeFMUstate((STORED / "fmu_state.bin").read_bytes()))
    assert [step(), step()] == stored("fmu.json")["next_rates"]
