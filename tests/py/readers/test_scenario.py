import subprocess
import sys

import numpy as np
import pytest

from spmds_py import InputError, load, solve
from tests.py.scenario_files import FEEDER, FLEET, read, refusal, write
from tests.support import spmds

HEADER = "id,bus,max_kw,energy_kwh,arrival,departure"


@pytest.mark.parametrize(
    ("name", "nodes", "cars"), [("ieee13", 12, 500), ("ieee123", 122, 600), ("ieee8500", 2515, 1138)]
)
def test_built_in_names_load(name, nodes, cars):
    scenario = load(name)
    assert (scenario.name, scenario.feeder.n, len(scenario.fleet), scenario.notes) == (name, nodes, cars, ())


def test_an_output_folder_does_not_hide_a_built_in_name(tmp_path, monkeypatch):
    (tmp_path / "ieee13").mkdir()
    monkeypatch.chdir(tmp_path)
    assert load("ieee13").feeder.n == 12
    with pytest.raises(InputError, match=r"ieee14: there is no such file.*ieee123"):
        load("ieee14")


def test_a_clean_scenario_imports_no_heavy_reader():
    heavy = {"dateutil", "openpyxl", "charset_normalizer", "pandas", "pandapower", "opendssdirect"}
    code = f"import sys, spmds_py; spmds_py.load('ieee123'); print(*{heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    ("files", "sections", "culprit"),
    [
        (
            {"feeder.csv": FEEDER + "farm,oak,1,1,0,0"},
            {},
            "feeder.csv, row 6, to_bus: the line from 'farm' to 'oak' closes a loop",
        ),
        (
            {"feeder.csv": FEEDER + "\nx,y,1,1,0,0"},
            {},
            "feeder.csv, row 7, from_bus: buses 'x' and 'y' are on an island",
        ),
        (
            {"feeder.csv": FEEDER.replace("0.09", "NaN")},
            {},
            "feeder.csv, row 3, r_ohm: 'NaN' is not a number",
        ),
        ({"feeder.csv": FEEDER.replace("0.09", "-1")}, {}, "row 3, r_ohm: -1 must be at least 0"),
        (
            {"feeder.csv": FEEDER.replace("load_kw", "laod_kw")},
            {},
            "'laod_kw' is unknown; did you mean 'load_kw'",
        ),
        (
            {"fleet.csv": FLEET.replace("007", "7")},
            {},
            "row 3, bus: unknown bus '7', which the feeder does not have; did you mean '007'",
        ),
        ({"fleet.csv": FLEET.replace("Søren", "van")}, {}, "fleet.csv, row 3, id: 'van' is a duplicate id"),
        (
            {"fleet.csv": FLEET.replace("40.5", "122")},
            {},
            "fleet.csv, row 2, energy_kwh: 'van' needs 122 kWh",
        ),
        (
            {"fleet.csv": FLEET.replace("19:00", "07:00")},
            {},
            "row 2, departure: the car leaves (06:00) before it arrives",
        ),
        ({"fleet.csv": FLEET.replace("19:00", "")}, {}, "row 2, arrival: there is no time"),
        ({"fleet.csv": FLEET.replace("19:00", "2025-01-01 19:00")}, {}, "the horizon's start needs one"),
        ({"fleet.csv": FLEET.replace("bus", "place")}, {}, "goes under `log`"),
        ({}, {"feeder": 'file = "feeder.csv"\nkv = 0'}, "scenario.toml: feeder kv: 0 must be above zero"),
        ({}, {"feeder": 'file = "feeder.csv"\nkv = 1\nsource_pu = nan'}, "source_pu: nan is not a number"),
        ({}, {"feeder": 'file = "feeder.csv"'}, "feeder kv: give"),
        ({}, {"feeder": 'file = "gone.csv"\nkv = 1'}, "gone.csv: there is no such file"),
        ({}, {"feeder": 'file = "data\\feeder.csv"\nkv = 1'}, "write folders with /"),
        ({}, {"feeder": 'file = "feeder.csv"\nkv = 1\nvmin_pu = 0.9'}, "'vmin_pu'; did you mean 'v_min_pu'"),
        ({}, {"solver": "roh = 1"}, "[solver] has no key 'roh'; did you mean 'rho'"),
        ({}, {"faults": "loss = 2"}, "faults loss: 2 must be between 0 and 1"),
        ({}, {"solvr": ""}, "no section [solvr]; did you mean 'solver'"),
        ({}, {"fleet": 'fle = "fleet.csv"'}, "'fle'; did you mean 'file'"),
        ({}, {"fleet": 'file = "fleet.csv"\nper_bus = 1'}, "has file and per_bus"),
        ({}, {"fleet": None}, "[fleet] is missing"),
        ({}, {"horizon": 'end = "08:10"'}, "not a whole number of 15-minute slots"),
        ({}, {"top": "format = 2\nnew = 1"}, "format 2, and this spmds reads format 1"),
        ({}, {"top": "oops"}, "not valid TOML"),
    ],
)
def test_bad_input_names_its_culprit(tmp_path, files, sections, culprit):
    assert culprit in refusal(tmp_path, files, **sections)


def test_bad_input_exits_2_without_a_traceback(tmp_path):
    run = spmds("run", write(tmp_path, {"fleet.csv": FLEET.replace("farm", "barn")}))
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
    assert "'barn'" in run.stderr


def test_solver_and_faults_keys_reach_the_scenario(tmp_path):
    scenario = read(tmp_path, top="format = 1", solver='method = "spds"\nrho = 3', faults="loss = 0.25")
    assert (scenario.settings.method, scenario.settings.rho, scenario.faults.loss) == ("spds", 3, 0.25)


def test_an_empty_limit_is_no_limit(tmp_path):
    lines = "from_bus,to_bus,r_ohm,limit_kw\nsub,007,0.1,50\n007,farm,0.1,\n"
    assert read(tmp_path, {"feeder.csv": lines}).feeder.limit_kw.tolist() == [np.inf, 50, np.inf]


def test_a_car_can_have_several_stays_but_they_may_not_overlap(tmp_path):
    cars = f"{HEADER},arrival_2,departure_2\na,farm,7,9,19:00,20:30,23:00,01:00\nb,oak,7,9,06:00,08:00,,\n"
    cap = read(tmp_path, {"fleet.csv": cars}).fleet.cap
    assert cap.tolist() == [[1, 0.5, 0, 0, 1, 1] + [0] * 7, [0] * 11 + [1, 1]]
    assert "row 2, arrival_2: this stay overlaps" in refusal(
        tmp_path, {"fleet.csv": cars.replace("23:00", "20:00")}
    )


def test_keys_stand_in_for_missing_columns_and_a_column_outranks_them(tmp_path):
    cars = "bus,kWh,efficiency (%)\nFARM,9,80\noak,9,\n"
    keys = 'file = "fleet.csv"\nmax_kw = 3.7\narrival = "22:00"\ndeparture = 06:00:00\nefficiency = 0.9'
    fleet = read(tmp_path, {"fleet.csv": cars}, fleet=keys).fleet
    assert (fleet.ids, fleet.buses) == (("ev1", "ev2"), ("farm", "oak"))
    assert (fleet.max_kw[0], fleet.cap[0].sum(), *fleet.efficiency) == (3.7, 8, 0.8, 0.9)


def test_a_stay_across_a_clock_change_has_its_true_length(tmp_path):
    cars = f"{HEADER}\na,farm,7,9,22:00,06:00\nb,farm,7,9,2025-03-29T21:00Z,2025-03-30 06:00\n"
    horizon = 'start = 2025-03-29T19:00:00\nend = "08:00"\nslot_minutes = 60\ntimezone = "Europe/Oslo"'
    assert (
        read(tmp_path, {"fleet.csv": cars}, horizon=horizon).fleet.cap.tolist()
        == [[0] * 3 + [1] * 7 + [0] * 2] * 2
    )


def test_a_chain_of_50_000_nodes_loads_and_solves(tmp_path):
    lines = "from_bus,to_bus,r_ohm,load_kw\n" + "".join(f"{n},{n + 1},1e-4,0.01\n" for n in range(50_000))
    scenario = read(tmp_path, {"feeder.csv": lines}, fleet="count = 50")
    assert scenario.feeder.parent[1:].tolist() == list(range(50_000))
    assert solve(scenario).status == "optimal"


@pytest.mark.parametrize(
    ("files", "sections", "limit"),
    [
        ({"feeder.csv": FEEDER + "a,b\n" * 600_000}, {}, "600,004 rows is more than the limit of 500,000"),
        ({}, {"fleet": "per_bus = 2_000_000"}, "6,000,000 chargers is more than the limit of 5,000,000"),
        ({}, {"fleet": "count = 1_000_000", "horizon": "slots = 1000"}, "limit of 300,000,000"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_they_are_built(tmp_path, files, sections, limit):
    assert limit in refusal(tmp_path, files, **sections)
