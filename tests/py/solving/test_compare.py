import csv
import json
import sys

import pytest
from click.testing import CliRunner

import spmds_py
from spmds_py.cli import main
from spmds_py.model.settings import METHODS
from tests.support import ROOT, case, expected


def command(*arguments):
    return CliRunner().invoke(main, ["compare", str(case("ieee13")), *arguments])


def test_every_method_is_set_beside_the_known_optimum():
    methods = json.loads(command("--json", "--max-rounds", "100", "--groups", "3").stdout)["methods"]
    assert tuple(methods) == METHODS
    uncontrolled = methods.pop("uncontrolled")
    for row in methods.values():
        assert row["objective_kw2"] == pytest.approx(expected("ieee13")["objective_kw2"], rel=1e-3)
        assert row["peak_kw"] < uncontrolled["peak_kw"]
    assert (uncontrolled["limits_met"], uncontrolled["buffer_bytes"]) == (False, None)
    # SPDS holds 8 more rows of 52 slots than SPMDS does, and a coefficient for each.
    assert methods["spds"]["buffer_bytes"] - methods["spmds"]["buffer_bytes"] == 8 * 53 * 4


def test_a_missing_extra_or_a_refusal_leaves_out_only_that_method(monkeypatch):
    monkeypatch.setitem(sys.modules, "piqp", None)
    done = command("--groups", "13")
    assert done.exit_code == 0
    assert done.stdout.splitlines()[0].split() == ["ieee13", "active", "spds", "rpds", "uncontrolled"]
    assert "central is left out: this needs the 'central' extra" in done.stdout
    assert f"run {sys.executable} -m pip install 'piqp>=" in done.stdout  # which needs no checkout
    assert "spmds is left out: solver groups: 13" in done.stdout


@pytest.mark.parametrize(
    "arguments", [("--method", "spmds", "--groups", "13"), ("--loss", "2"), ("--method", "x")]
)
def test_having_nothing_to_compare_is_bad_input(arguments):
    assert command(*arguments).exit_code == 2


def test_out_writes_the_table_that_is_printed_and_a_figure(tmp_path):
    printed = json.loads(command("--method", "active,uncontrolled", "--json", "--out", str(tmp_path)).stdout)
    assert json.loads((tmp_path / "compare.json").read_text()) == printed
    rows = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    assert {row["method"]: float(row["peak_kw"]) for row in rows} == {
        m: row["peak_kw"] for m, row in printed["methods"].items()
    }
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_link_faults_touch_only_the_methods_that_have_a_link():
    rows = spmds_py.compare("ieee13", ["active", "uncontrolled"], loss=0.3).figures
    assert rows["active"]["simulated_seconds"] > 0
    assert rows["uncontrolled"]["simulated_seconds"] is None


def test_a_schedule_that_breaks_a_limit_by_phase_has_no_bound_on_its_curve():
    figures = spmds_py.compare(ROOT / "examples" / "depot", ["uncontrolled", "active"]).figures
    assert [(row["limits_met"], row["curve_error_kw"] is None) for row in figures.values()] == [
        (False, True),
        (True, False),
    ]
