"""`--out` replaces what spmds wrote, and nothing else."""

import shutil
from io import BytesIO

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import spmds_py
from spmds_py.cli import main
from spmds_py.report.folder import is_own
from tests.release.probes import SCENARIO, STORED


def command(line, out):
    return CliRunner().invoke(
        main, [*(SCENARIO if w == "SCENARIO" else w for w in line.split()), "--out", str(out)]
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def own_figure(format):
    Figure((1, 1), dpi=140).savefig(file := BytesIO(), format=format)
    return file.getvalue()


@pytest.mark.parametrize(
    ("line", "name", "content"),
    [
        ("run SCENARIO", "schedule.csv", b"id,driver,shift\n1,Ann,19:00\n"),
        ("run SCENARIO", "report.html", b"<html>My notes on spmds</html>"),
        ("run SCENARIO --no-report", "summary.json", b'{\n  "format": "mine"\n}'),
        ("run SCENARIO --no-report", "voltage_pu.csv", b"time,b1\n19:00,0.97\n"),
        ("traffic", "traffic_error.png", own_figure("png")),
        ("compare SCENARIO --method uncontrolled --format pdf", "compare.pdf", own_figure("pdf")),
        ("compare SCENARIO --method uncontrolled --format svg", "compare.svg", own_figure("svg")),
        ("profile --nodes 2 --slots 2", "profile.csv", b"time,load_kw\n"),
        ("build --target cortex-m4 --prefix board_", "board.h", b"#define LED 13\n"),
        ("sweep SCENARIO", "sweep.jsonl", b'{"mine": 1}\n'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_users_file_in_the_way_stops_the_command_and_is_kept(line, name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    done = command(line, tmp_path)
    assert (done.exit_code, contents(tmp_path)) == (2, {name: content})
    assert f"{name} is in the way" in done.stderr


@pytest.mark.parametrize(
    "line",
    [
        "run SCENARIO --no-report",
        "compare SCENARIO --method active --format png,pdf,svg",
        "profile --nodes 2 --slots 2",
        "build --target cortex-m4 --prefix evse_",
        *(
            pytest.param(f"build --target {kind}", marks=pytest.mark.slow)
            for kind in ("host", "c", "fmu --slots 2")
        ),
    ],
)
def test_every_file_that_a_command_writes_is_known_again(line, tmp_path):
    assert command(line, tmp_path).exit_code == 0
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert files
    assert [path.name for path in files if not is_own(path)] == []


@pytest.mark.parametrize("name", ["spmds.h", "sweep.csv", "sweep.jsonl"])
def test_the_releases_files_are_known(name):
    assert is_own(STORED / name)


@pytest.mark.slow
def test_what_is_left_of_an_earlier_result_goes_unless_the_user_put_something_there(tmp_path):
    spmds_py.save(spmds_py.solve(SCENARIO, "uncontrolled"), tmp_path, formats="svg")
    assert {"lines.svg", "line_loading.csv"} <= contents(tmp_path).keys()
    assert not list(tmp_path.glob("*.png"))
    (tmp_path / "load.svg").write_bytes(own_figure("svg"))
    shutil.copy(tmp_path / "rates.svg", tmp_path / "kept.svg")
    spmds_py.save(spmds_py.solve("ieee13", "uncontrolled"), tmp_path, report=False)
    tables = {"schedule.csv", "voltage_pu.csv", "ac_voltage_pu.csv", "summary.json"}
    assert contents(tmp_path).keys() == tables | {"load.svg", "kept.svg"}


def test_a_link_is_the_users_even_if_it_leads_to_a_file_of_ours(tmp_path):
    (tmp_path / "sweep.csv").symlink_to(STORED / "sweep.csv")
    assert command("sweep SCENARIO", tmp_path).exit_code == 2
