import re

import pytest
from click.testing import CliRunner

from spmds_py import load, solve
from spmds_py.cli import main
from tests.py.scenario_files import FEEDER, FLEET


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'my "lines" ø.csv').write_text(FEEDER)
    (tmp_path / "cars.csv").write_text(FLEET, "utf-8")
    (tmp_path / "log.csv").write_text("start,end,kwh\n2024-01-01 20:00,2024-01-02 06:00,10\n")


def init(*arguments):
    return CliRunner().invoke(main, ["init", *arguments])


OWN_FEEDER = ["--feeder", 'my "lines" ø.csv', "--kv", "11"]


@pytest.mark.parametrize(
    ("options", "cars"),
    [([], 5), (OWN_FEEDER, 49), ([*OWN_FEEDER, "--fleet", "cars.csv"], 2), (["--log", "log.csv"], 1)],
)
def test_what_init_writes_solves_as_it_stands(options, cars):
    assert init("new/study", *options).exit_code == 0
    scenario = load("new/study")
    assert (len(scenario.fleet), solve(scenario).status) == (cars, "optimal")


def test_the_commented_keys_are_real(tmp_path):
    init("study.toml")
    text = (tmp_path / "study.toml").read_text()
    (tmp_path / "study.toml").write_text(re.sub(r"(?m)^# (?=\[|(?!file)\w+ = )", "", text))
    scenario = load("study.toml")
    assert (scenario.settings.tighten_ac, scenario.faults.loss, scenario.horizon.timezone) == (
        True,
        0.3,
        "Europe/Oslo",
    )


def test_init_replaces_no_file(tmp_path):
    (tmp_path / "fleet.csv").write_text("mine")
    result = init()
    assert (result.exit_code, (tmp_path / "fleet.csv").read_text()) == (2, "mine")
    assert "fleet.csv exists already" in result.stderr
    assert not (tmp_path / "scenario.toml").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [(OWN_FEEDER[:2], "give its line-to-line voltage"), (OWN_FEEDER[2:], "goes only with")],
)
def test_a_table_of_lines_and_nothing_else_takes_a_voltage(options, cause):
    result = init("new", *options)
    assert (result.exit_code, cause in result.stderr) == (2, True)
