import csv
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import termios

import numpy as np
import pytest

import spmds_py
from spmds_py.report import outputs
from tests.support import case, spmds

IDS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "'x", "<script>", 'a,"b"', "a;=1", "two\nlines", "007", "Åse"]
ENDLESS = ("run", case("laterals"), "--method", "spmds", "--max-rounds", 10_000_000)


@pytest.fixture(scope="module")
def result():
    feeder = spmds_py.Feeder.from_lines(["a"], ["b"], 0.01, kv=0.4)
    fleet = spmds_py.Fleet.from_arrays(
        ["b"] * len(IDS), 7.3, np.linspace(0, 3, len(IDS)), np.ones(3), ids=IDS
    )
    return spmds_py.solve(spmds_py.Scenario.from_shape(feeder, fleet, spmds_py.Horizon(slots=3)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_schedule_gives_back_the_rates_and_no_id_is_a_formula(result, tmp_path):
    spmds_py.save(result, tmp_path, report=False)
    with (tmp_path / "schedule.csv").open(encoding="utf-8", newline="") as file:
        heading, *rows = csv.reader(file)
    assert heading == ["id", "19:00", "19:15", "19:30"]
    assert [row[0] for row in rows] == ["'" + name for name in IDS[:6]] + IDS[6:]
    assert ((np.array([row[1:] for row in rows], float) / 7.3).astype(np.float32) == result.rates).all()
    assert json.loads((tmp_path / "summary.json").read_text()) == result.summary()


def test_ctrl_c_while_writing_leaves_the_earlier_files(result, tmp_path, monkeypatch):
    spmds_py.save(spmds_py.solve(result.scenario, "uncontrolled"), tmp_path, report=False)

    def interrupted():
        yield "half a page"
        raise KeyboardInterrupt

    before = contents(tmp_path)
    monkeypatch.setattr(outputs, "report_files", lambda *_: {"report.html": interrupted()})
    with pytest.raises(KeyboardInterrupt):
        spmds_py.save(result, tmp_path)
    assert contents(tmp_path) == before


def test_an_earlier_report_does_not_outlive_its_schedule_and_a_users_files_do(result, tmp_path):
    spmds_py.save(result, tmp_path)
    (tmp_path / "convergence.png").write_text("mine: this report has no such figure")
    spmds_py.save(result, tmp_path, report=False)
    assert contents(tmp_path).keys() == {
        "schedule.csv",
        "summary.json",
        "voltage_pu.csv",
        "ac_voltage_pu.csv",
        "convergence.png",
    }
    (tmp_path / "report.html").write_text("mine")
    spmds_py.save(result, tmp_path, report=False)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_terminal_shows_progress_and_ctrl_c_leaves_the_earlier_files(result, tmp_path):
    spmds_py.save(result, tmp_path, report=False)
    before, (screen, terminal) = contents(tmp_path), pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "spmds_py", *map(str, ENDLESS), "--out", tmp_path]
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, preexec_fn=hear_ctrl_c) as run:
        try:
            shown = b""
            while not re.search(rb"\d of at most 10,000,000 rounds \|.*\| at most [\d:]+ left", shown):
                assert select.select([screen], [], [], 120)[0]
                shown += os.read(screen, 1000)
            run.send_signal(signal.SIGINT)
            assert (run.wait(60), run.stdout.read()) == (130, b"")
        finally:
            run.kill()
    shown = os.read(screen, 100_000)
    os.close(screen), os.close(terminal)
    assert b"interrupted" in shown
    assert b"Traceback" not in shown
    assert contents(tmp_path) == before


def hear_ctrl_c():
    """A shell starts its background jobs deaf to it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_pipe_gets_no_progress():
    done = spmds(*ENDLESS[:-1], 1000, "--json")
    assert (done.returncode, done.stderr, json.loads(done.stdout)["rounds"]) == (3, "", 1000)
