import re
from collections import Counter

import numpy as np
import pytest

from spmds_py import solve
from tests.py.scenario_files import FEEDER, FLEET, read, refusal
from tests.support import real

LOG = """\
Start,End,kWh
2024-01-01 20:00,2024-01-02 06:00,10
2024-01-02 17:00,2024-01-02 21:00,8
2024-01-03 01:00,2024-01-03 02:00,30
2024-01-02 10:00,2024-01-02 12:00,5
2024-01-02 20:00,NA,5
2024-01-02 22:00,2024-01-02 21:00,5
2024-01-02 20:00,2024-01-02 23:00,0
2024-01-02 20:00,2024-01-02 23:00,n/a
"""


def from_log(folder, keys="", log=LOG, **sections):
    return read(folder, {"log.csv": log}, fleet=f'log = "log.csv"\nmax_kw = 7\n{keys}', **sections).fleet


def test_every_row_of_a_log_is_used_or_counted_with_its_reason(tmp_path):
    fleet = from_log(tmp_path)
    assert fleet.ids == ("row2", "row3", "row4")
    assert fleet.energy_kwh.tolist() == [10, 4, 7]
    assert [np.flatnonzero(cap)[[0, -1]].tolist() for cap in fleet.cap] == [[1, 10], [0, 1], [6, 6]]
    assert fleet.notes[:-1] == (
        "log.csv: used 3 of 8 sessions, overlaying 2 nights from 2024-01-01 to 2024-01-02.",
        "Dropped 1 session with no readable arrival or departure (first: row 6).",
        "Dropped 1 session with a departure no later than the arrival (first: row 7).",
        "Dropped 1 session with a stay outside the horizon (first: row 5).",
        "Dropped 1 session with no readable energy (first: row 9).",
        "Dropped 1 session with no energy above zero (first: row 8).",
        "Clipped the energy of 1 session to the share of the stay that lies within the horizon "
        "(4.0 kWh less).",
        "Clipped the energy of 1 session to what the charger's power allows in the stay (23.0 kWh less).",
    )


@pytest.mark.parametrize(
    ("keys", "start", "ids"),
    [
        ("night = 2024-01-01", "19:00", ("row2",)),
        ('nights = ["2024-01-02", "2024-01-09"]', "19:00", ("row3", "row4")),
        ("", "2024-01-02 19:00", ("row3", "row4")),
        ('nights = "all"', "2030-06-01 19:00", ("row2", "row3", "row4")),
    ],
)
def test_only_the_chosen_nights_are_used(tmp_path, keys, start, ids):
    assert from_log(tmp_path, keys, horizon=f'start = "{start}"').ids == ids


def test_an_empty_night_says_when_the_log_runs(tmp_path):
    message = refusal(tmp_path, {"log.csv": LOG}, fleet='log = "log.csv"\nmax_kw = 7\nnight = 2020-01-01')
    assert "runs from 2024-01-01 to 2024-01-03" in message


def test_a_log_in_utc_is_moved_to_the_local_clock(tmp_path):
    log = "from,to,used\n2024-07-02T02:00Z,2024-07-02T04:00Z,5\n"
    keys = 'columns = { arrival = "from", departure = "to", energy_kwh = "used" }'
    local = from_log(
        tmp_path, keys, log, horizon='slots = 13\nslot_minutes = 60\ntimezone = "America/Denver"'
    )
    assert np.flatnonzero(local.cap[0]).tolist() == [1, 2]
    assert "set `timezone`" in from_log(tmp_path, keys, log).notes[0]


def test_ambiguous_dates_stop_a_log_and_are_not_dropped(tmp_path):
    log = {"log.csv": LOG + "03/01/2024 20:00,03/01/2024 22:00,5\n"}
    assert "date_order" in refusal(tmp_path, log, fleet='log = "log.csv"\nmax_kw = 7')


@pytest.mark.parametrize(
    ("name", "rows", "zone"), [("norway", 600, "Europe/Oslo"), ("boulder", 400, "America/Denver")]
)
def test_published_logs_give_a_schedule(tmp_path, name, rows, zone):
    keys = f"log = '{real(f'charging-logs/{name}.csv')}'\nmax_kw = 7.4"
    scenario = read(tmp_path, fleet=keys, horizon=f'timezone = "{zone}"')
    dropped = sum(map(int, re.findall(r"Dropped (\d+)", " ".join(scenario.notes))))
    assert len(scenario.fleet) + dropped == rows
    assert len(scenario.fleet) > 30
    assert solve(scenario).status == "optimal"


def test_generated_cars_stand_on_load_buses_only(tmp_path):
    assert Counter(read(tmp_path, fleet="per_bus = 2").fleet.buses) == {"corner": 2, "007": 2, "farm": 2}
    assert read(tmp_path, fleet='count = 3\nbuses = ["oak"]').fleet.buses == ("oak",) * 3


def test_a_share_of_homes_gives_no_home_two_cars(tmp_path):
    homes = {"corner": 606, "007": 5, "farm": 3}
    assert Counter(read(tmp_path, fleet="share = 1\nhome_kw = 2").fleet.buses) == homes
    assert len(read(tmp_path, fleet="share = 0.5\nhome_kw = 2").fleet) == 307


def test_the_seed_alone_decides_a_generated_fleet(tmp_path):
    first, again, other = (read(tmp_path, fleet=f"count = 50\nseed = {seed}").fleet for seed in (1, 1, 2))
    assert (first.buses, first.energy_kwh.tolist()) == (again.buses, again.energy_kwh.tolist())
    assert first.energy_kwh.tolist() != other.energy_kwh.tolist()


def test_generated_cars_keep_to_their_ranges_and_clipping_is_counted(tmp_path):
    keys = "count = 200\nmax_kw = [2, 11]\nenergy_kwh = [25, 30]\n"
    keys += 'arrival = ["20:00", "22:00"]\ndeparture = "06:00"'
    fleet = read(tmp_path, fleet=keys).fleet
    slow = fleet.max_kw == 2
    assert not fleet.cap[:, [0, 11]].any()
    assert fleet.cap[:, 3:11].all()
    assert 25 <= fleet.energy_kwh[~slow].min() < fleet.energy_kwh.max() <= 30
    assert f"Clipped the energy of {slow.sum()} of them" in fleet.notes[1]


def test_a_stay_of_no_length_is_named_as_such(tmp_path):
    message = refusal(tmp_path, {"fleet.csv": FLEET.replace("20:30,07:30", "20:30,20:30")})
    assert "row 3, departure: the car leaves when it arrives (20:30)" in message


def test_a_phase_column_is_read_in_a_file_and_in_a_log(tmp_path):
    cars = "bus,kW,kWh,Phase,Connection\nfarm,7,9,L2,Type 2\noak,11,9,,CCS\n"
    keys = 'file = "fleet.csv"\narrival = "19:00"\ndeparture = "06:00"'
    assert read(tmp_path, {"fleet.csv": cars}, fleet=keys).fleet.phases == ("2", "")
    log = "Start,End,kWh,phase\n2024-01-01 20:00,06:00,0,A\n2024-01-01 20:00,06:00,5,C\n"
    assert from_log(tmp_path, log=log).phases == ("3",)


def test_a_bus_is_found_however_its_accents_are_encoded(tmp_path):
    files = {
        "feeder.csv": FEEDER.replace("farm", "M\u00fcller"),
        "fleet.csv": FLEET.replace("farm", "Mu\u0308ller"),
    }
    assert read(tmp_path, files).fleet.buses[0] == "M\u00fcller"
