import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from click.testing import CliRunner
from distributed import LocalCluster

import spmds_py
from spmds_py.cli import main
from spmds_py.profile import profile
from spmds_py.sweeps import journal
from spmds_py.sweeps.cluster import run_on_cluster
from spmds_py.sweeps.grid import Axes, grid
from spmds_py.sweeps.local import run_locally
from spmds_py.sweeps.point import run_point

GRID = "ieee13 --method active,spmds,uncontrolled --groups 3,13 --loss 0,0.3 --seed 0..2 --max-rounds 60"


def sweep(out, *more, arguments=GRID):
    return CliRunner().invoke(main, ["sweep", *arguments.split(), "--out", str(out), *more])


def rows_of(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def ieee13():
    return spmds_py.load("ieee13")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert sweep(folder, "--jobs", "2").exit_code == 1
    return folder


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False, "allowed_failures": 0},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as running:
        yield running


def test_a_row_is_what_a_single_run_gives_and_a_failure_stops_nothing(local, ieee13):
    rows = rows_of(local)
    assert [row["status"] == "failed" for row in rows] == [False] * 8 + [True] * 4 + [False]
    assert "13 is more than the feeder's 12 nodes" in rows[8]["error"]
    row, alone = rows[7], spmds_py.solve(ieee13, "spmds", groups=3, loss=0.3, seed=2, max_rounds=60)
    assert [row[axis] for axis in ("method", "groups", "loss", "seed")] == ["spmds", "3", "0.3", "2"]
    assert (float(row["objective_kw2"]), int(row["downlink_bytes"])) == (
        alone.objective_kw2,
        alone.downlink_bytes,
    )
    assert (local / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_and_a_torn_journal_resume_to_the_same_table(local, tmp_path):
    command = [sys.executable, "-m", "spmds_py", "sweep", *GRID.split(), "--jobs", "1", "--out", tmp_path]
    log = tmp_path / "sweep.jsonl"
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while run.poll() is None and not (log.exists() and journal.finished(log)):
            time.sleep(0.01)
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        assert b"Traceback" not in run.stderr.read()
    assert run.returncode == 130
    assert not (tmp_path / "sweep.csv").exists()
    done = len(journal.finished(log))
    log.write_bytes(log.read_bytes() + b'\n{"key": "cut sh')

    assert json.loads(sweep(tmp_path, "--jobs", "1", "--json").stdout)["resumed"] == done
    assert (tmp_path / "sweep.csv").read_bytes() == (local / "sweep.csv").read_bytes()
    assert len(journal.finished(log)) == 9


def test_changed_data_or_settings_are_not_taken_from_the_journal(ieee13):
    variants = (ieee13, replace(ieee13, base_kw=ieee13.base_kw * 1.001), ieee13.with_options(rho=2))
    keys = [next(iter(grid({"a": scenario}, Axes()))) for scenario in (*variants, spmds_py.load("ieee13"))]
    assert len(set(keys)) == 3
    assert keys[0] == keys[3]


def test_a_killed_worker_loses_no_point(ieee13):
    scenarios = {"a": ieee13}
    points, others = grid(scenarios, Axes(methods=["active", "spds"])), set(multiprocessing.active_children())
    ended = run_locally(scenarios, points, 1)
    rows = [next(ended)]
    (worker,) = set(multiprocessing.active_children()) - others
    worker.kill()
    assert {key: row["status"] for key, row in [*rows, *ended]} == dict.fromkeys(points, "optimal")
    assert set(multiprocessing.active_children()) == others


class Fatal(spmds_py.Scenario):
    """Ends the process that runs it, as running out of memory does."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_point_that_kills_every_worker_is_recorded_as_failed(ieee13):
    points = grid({"fatal": ieee13, "sound": ieee13}, Axes(methods=["active"]))
    rows = dict(run_locally({"fatal": object.__new__(Fatal), "sound": ieee13}, points, 2))
    fatal, sound = map(rows.get, points)
    assert fatal == {"status": "failed", "error": "its worker died 3 times, last with exit code 9"}
    assert sound["status"] == "optimal"


def test_a_dask_cluster_gives_the_same_table(local, cluster, tmp_path):
    assert sweep(tmp_path, "--scheduler", cluster.scheduler_address).exit_code == 1
    assert (tmp_path / "sweep.csv").read_bytes() == (local / "sweep.csv").read_bytes()


def test_a_killed_dask_worker_loses_no_point(cluster, ieee13):
    scenarios = {"a": ieee13}
    points = grid(scenarios, Axes(methods=["active"], losses=[0.3], seeds=range(12)))
    ended = run_on_cluster(scenarios, points, cluster.scheduler_address)
    rows = [next(ended)]
    os.kill(cluster.workers[0].pid, signal.SIGKILL)
    assert {key: row["status"] for key, row in [*rows, *ended]} == dict.fromkeys(points, "optimal")


def test_an_address_that_is_no_scheduler_is_bad_input(tmp_path):
    done = sweep(tmp_path, "--scheduler", "nothing://here")
    assert (done.exit_code, "cannot reach a Dask scheduler" in done.stderr) == (2, True)


def test_a_chip_adds_its_costs_and_emulating_every_update_changes_nothing(ieee13):
    scenario, axes = ieee13.with_options(max_rounds=2), Axes(mcus=["cortex-m4", "cortex-m4,ram=1k"])
    roomy, tight = grid({"a": scenario}, axes).values()
    sampled, emulated = (run_point(scenario, replace(roomy, emulated=whole)) for whole in (False, True))
    assert sampled | {"solve_seconds": 0} == emulated | {"solve_seconds": 0}
    chip = profile(scenario, mcu="cortex-m4").layouts["reduced"].chip
    assert (sampled["instructions"], sampled["ram_bytes"], sampled["fits"]) == (
        chip.instructions,
        chip.ram_bytes,
        True,
    )
    assert run_point(scenario, tight)["fits"] is False
    assert "does not fit" in run_point(scenario, replace(tight, emulated=True))["error"]


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ("nowhere.toml", "nowhere.toml"),
        ("ieee13 --loss 0,1.5", "1.5"),
        ("ieee13 --mcu host,z80", "z80"),
        ("ieee13 --mcu cortex-m4,ram=lots", "ram is 'lots'"),
        ("ieee13 --seed 5..1", "5..1"),
        ("ieee13 --groups 0", "groups"),
        ("ieee13 --jobs 2 --scheduler nothing://here", "--jobs"),
    ],
)
def test_bad_input_is_refused_before_any_point_runs(arguments, culprit, tmp_path):
    done = sweep(tmp_path / "out", arguments=arguments)
    assert (done.exit_code, culprit in done.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_a_scenarios_own_number_of_groups_is_in_its_row(tmp_path):
    assert (
        sweep(tmp_path, "--jobs", "1", arguments="ieee13 --method spmds,spds --max-rounds 5").exit_code == 0
    )
    assert [row["groups"] for row in rows_of(tmp_path)] == ["3", ""]
