"""A journal of release 0.1.0 resumes wherever a scenario's numbers are the same, whatever its notes."""

import json

import pytest

import spmds_py
from tests.py.scenario_files import FEEDER, FLEET, read

RATED = "from_bus,to_bus,r_ohm,load_kw,load_kvar,limit_kva\nsub,farm,0.04,12,4,100\nfarm,007,0.09,10,3,\n"
LOG = "start,end,kWh,Operator\n2025-01-06T18:30+01:00,2025-01-07T06:00+01:00,12,A\nx,y,3,B\n"
SCENARIOS = {
    "a new note": ({}, {"feeder": 'file = "feeder.csv"\nkv = 400'}),
    "a rating": ({"feeder.csv": RATED}, {}),
    "a rating and a shape": ({"feeder.csv": RATED}, {"load": 'shape = "household"'}),
    "a reworded note": ({"log.csv": LOG}, {"fleet": 'log = "log.csv"\nmax_kw = 7'}),
    "unused columns": (
        {
            "feeder.csv": FEEDER.replace("\n", ",a,b,c,d,e,f,g,h,i,j,k\n"),
            "fleet.csv": FLEET.replace("\n", ",7,Driver\n").replace("departure,7", "departure,"),
            "load.csv": "time,farm,Remark\n19:00,3,x\n23:00,2,y\n",
        },
        {"load": 'file = "load.csv"'},
    ),
}
ROW = {"status": "optimal", "limits_met": True, "rounds": 1}
KEYS = {
    "a new note": "91f9bd44d9a4875b0b9d0b691544b781",
    "a rating": "93bb902275cd7a36119558b0b4d02adf",
    "a rating and a shape": "aeba5e0f2b69e99eca2ef54d9074dcd5",
    "a reworded note": "3b16654beda7eb4ad401bfcd210e3c19",
    "unused columns": "3a7e196bef6e81e910d0c9714b1e7d39",
}
"""Each one's key for the method `uncontrolled`, from the release's own `grid`."""


def scenario(folder, name):
    (folder := folder / "study").mkdir()
    return read(folder, SCENARIOS[name][0], **SCENARIOS[name][1])


def resumed(folder, one, key):
    (folder / "sweep.jsonl").write_text("\n" + json.dumps({"key": key, "row": ROW}))
    return spmds_py.sweep(one, methods="uncontrolled", out=folder).resumed == 1


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "a rating and a shape"])
def test_the_same_numbers_resume(tmp_path, name):
    assert resumed(tmp_path, scenario(tmp_path, name), KEYS[name])


def test_a_rating_that_now_leaves_other_limits_runs_again(tmp_path):
    name = "a rating and a shape"
    assert not resumed(tmp_path, scenario(tmp_path, name), KEYS[name])


def test_other_settings_run_again(tmp_path):
    assert not resumed(tmp_path, scenario(tmp_path, "a rating").with_options(rho=2), KEYS["a rating"])
