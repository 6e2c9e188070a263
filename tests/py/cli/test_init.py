import re

import pytest
from click.testing import CliRunner

from spmds_py import load, solve
from spmds_py.cli import main
from tests.py.grid.streets import dss_street
from tests.py.grid.test_opendss_neutrals import EARTHING, STREET
from tests.py.scenario_files import FEEDER, FLEET
from tests.support import real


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


@pytest.mark.parametrize(
    ("more", "changed"),
    [
        ("Set LoadMult=4", "scale = 0."),
        ("Vsource.source.pu=0.93", "v_min_pu = 0."),
        ("Vsource.source.pu=1.12", "v_max_pu = 1.1"),
        ("New Generator.g bus1=b1 kv=.4 kw=150 vmaxpu=2", "[generation] scale = 0"),
        ("New Load.g bus1=b1 kv=.4 kw=150 status=fixed", "ratings = false"),
    ],
)
def test_a_scenario_is_fitted_to_a_feeder_that_the_usual_one_would_overload(tmp_path, more, changed):
    (tmp_path / "m.dss").write_text(dss_street("earthed", 1) + more)
    assert changed in init("new", "--feeder", "m.dss").output
    assert solve(load("new")).limits_met


def test_solar_power_that_lowers_another_phase_is_put_out_before_the_load_is_cut(tmp_path):
    panels = "New Generator.g phases=1 bus1=d.2.4 kv=.24 kw=13 pf=1 vmaxpu=2\n"
    (tmp_path / "m.dss").write_text(STREET + EARTHING + panels)
    init("new", "--feeder", "m.dss")
    profiles = load("new").profiles
    assert (profiles.generation.max(), profiles.shape.max()) == (0, pytest.approx(1))


@pytest.mark.parametrize("master", ["13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss"])
def test_published_feeders_get_a_scenario_that_can_be_met(master):
    init("new", "--feeder", str(real(f"opendss/IEEETestCases/{master}")))
    assert solve(load("new")).limits_met


def test_a_feeder_that_cannot_be_read_yet_still_gets_its_scenario(tmp_path):
    (tmp_path / "odd.csv").write_text("von,nach,widerstand\na,b,1\n")
    result = init("new", "--feeder", "odd.csv", "--kv", "0.4")
    assert (result.exit_code, (tmp_path / "new" / "scenario.toml").exists()) == (0, True)
    assert re.search(r"could not be tried: .*odd\.csv", result.output)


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
