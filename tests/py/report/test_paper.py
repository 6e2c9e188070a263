"""`spmds paper` and `spmds demo`."""

import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import spmds_py
from spmds_py.cli import main
from spmds_py.report.folder import is_own
from spmds_py.report.paper import remake
from tests.py.report.test_report import drawn


@pytest.mark.slow
def test_the_tables_and_curves_are_the_papers():
    pictures, tables = remake()
    assert tables["table1_ieee13_groups"].rows[1:] == [
        ("1", "1, 4-5", "1-4", "100"),
        ("2", "2-3", "5-8", "100"),
        ("3", "6-12", "9-12", "300"),
    ]
    assert [row[2] for row in tables["table2_ieee123_groups"].rows[1:]] == [
        "1-31",
        "32-62",
        "63-93",
        "92-122",
    ]
    _, small, large = tables["flops_saved"].rows
    assert (small[2:], large[2:5]) == (
        ("8", "43264", "57.22%", "25958192", "80.00%"),
        ("91", "492128", "73.40%"),
    )

    result = spmds_py.solve("ieee13", max_rounds=20, history=True)
    _, voltages, rates, multipliers = drawn(pictures["fig05_ieee13_results"]).axes
    assert np.array([line.get_ydata()[:-1] for line in voltages.lines[12:24]]) == pytest.approx(
        result.voltage_pu[1:]
    )
    slot = result.scenario.horizon.labels.index(re.search(r"\d\d:\d\d", rates.get_title("left"))[0])
    assert sorted(line.get_ydata()[19] for line in rates.lines) == pytest.approx(
        sorted(result.schedule_kw[:, slot])
    )
    last = np.linalg.norm([line.get_ydata()[19] for line in multipliers.lines])
    assert last == pytest.approx(result.history[-1].multiplier_norm, rel=1e-5)


@pytest.mark.slow
def test_one_command_writes_them_all_in_each_format(tmp_path):
    words = ["paper", "--out", str(tmp_path), "--format", "pdf,svg", "--max-rounds", "1", "--json"]
    printed = json.loads(CliRunner().invoke(main, words).stdout)
    assert sorted(printed["files"]) == sorted(map(str, tmp_path.iterdir()))
    assert [len(list(tmp_path.glob(pattern))) for pattern in ("fig*.pdf", "fig*.svg", "*.csv")] == [8, 8, 5]
    assert all(map(is_own, tmp_path.iterdir()))
    assert not any(b"/Type3" in path.read_bytes() for path in tmp_path.glob("*.pdf"))


@pytest.mark.slow
def test_the_demo_fits_one_screen_and_its_next_steps_are_real(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [".venv/bin/spmds"])
    lines = CliRunner().invoke(main, ["demo"]).stdout.splitlines()
    assert (len(lines) <= 23, max(map(len, lines)) <= 80) == (True, True)
    verdicts = next(line for line in lines if "within the limit" in line)
    assert verdicts.split()[-3:] == ["NO", "yes", "yes"]
    assert (tmp_path / next(line for line in lines if "Report" in line).split()[-1]).is_file()
    for line in lines[lines.index("Next:") + 1 :]:
        program, name, *words = shlex.split(line, comments=True)
        assert program == ".venv/bin/spmds"
        main.get_command(None, name).make_context(name, words)
