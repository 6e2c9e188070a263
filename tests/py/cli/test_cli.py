"""`spmds run` as a user calls it."""

import csv
import json

import numpy as np
import pytest

from spmds_py import load, solve
from tests.support import spmds

KEYS = "method status rounds objective_kw2 min_voltage_pu limits_met gap_bound downlink_bytes solve_seconds"


def test_run_prints_one_json_object_and_writes_the_kernels_bits(tmp_path):
    run = spmds("run", "ieee13", "--json", "--out", tmp_path, "--no-report", "--theorem-2")
    summary = json.loads(run.stdout)
    assert (run.returncode, run.stderr, summary["method"]) == (0, "", "spmds")
    assert set(KEYS.split()) <= summary.keys()
    assert summary["theorem_2"]["holds"] is False
    header, *rows = csv.reader((tmp_path / "schedule.csv").read_text().splitlines())
    assert (header[:3], header[-1], rows[0][0]) == (["id", "19:00", "19:15"], "07:45", "ev1")
    rates = (np.array([row[1:] for row in rows], float) / 6.6).astype(np.float32)
    assert rates.tobytes() == solve(load("ieee13")).rates.tobytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.toml"], "nowhere.toml"),
        (["ieee13", "--loss", "1.5"], "loss"),
        (["ieee13", "--loss", "nan"], "loss"),
        (["ieee13", "--groups", "0"], "groups"),
        (["ieee13", "--max-rounds", "0"], "max_rounds"),
        (["ieee13", "--mcu", "z80"], "z80"),
        (["ieee13", "--method", "active", "--theorem-2"], "Theorem 2"),
    ],
)
def test_bad_arguments_exit_2_with_their_name(arguments, words):
    run = spmds("run", *arguments, "--json")
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr
    assert "Traceback" not in run.stderr
