from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spmds_py import load
from tests.py.scenario_files import read, refusal

OSLO = ZoneInfo("Europe/Oslo")
FARM = 3


def scenario(folder, table, keys="", horizon='start = "22:00"\nslots = 4\nslot_minutes = 60'):
    return read(
        folder, {"load.csv": table}, load=f'file = "load.csv"\n{keys}', fleet="count = 1", horizon=horizon
    )


def test_a_slot_takes_the_mean_of_a_shape_that_wraps_at_midnight(tmp_path):
    got = scenario(tmp_path, "time,load_pu\n22:30,2\n00:45,4\n06:00,1\n", "scale = 0.5")
    np.testing.assert_allclose(got.base_kw[FARM], 6 * 0.5 * np.array([1.5, 2, 2.5, 4]))
    np.testing.assert_allclose(got.base_kvar[FARM], got.base_kw[FARM] / 3)


def test_the_household_shape_is_the_built_in_cases(tmp_path):
    got, built_in = read(tmp_path, load='shape = "household"\nscale = 0.42', horizon=""), load("ieee123")
    np.testing.assert_allclose(got.base_kw[FARM] / 6, built_in.base_kw.sum(0) / built_in.feeder.load_kw.sum())


@pytest.mark.parametrize(
    "table",
    [
        "time,farm,oak\n00:00,9,1\n23:00,3,-2\n24:00,9,1\n",
        "bus,time,kW\nfarm,23:00,3\noak,00:00,1\nfarm,00:00,9\noak,23:00,-2\n",
        "date;time;farm;oak\n5.1.2024;00:00;9;1\n5.1.2024;23:00;3;-2\n",
    ],
)
def test_kw_for_each_bus_replaces_only_those_buses(tmp_path, table):
    got = scenario(tmp_path, table)
    assert got.base_kw[2:].tolist() == [[10] * 4, [9, 3, 9, 9], [1, -2, 1, 1]]
    np.testing.assert_allclose(got.base_kvar[FARM], [3, 1, 3, 3])
    assert "lacks 2 of the feeder's load buses" in got.notes[0]


def test_a_kvar_column_outranks_the_feeders_power_factor(tmp_path):
    assert scenario(tmp_path, "time,bus,kw,kvar\n00:00,farm,9,-1\n").base_kvar[FARM].tolist() == [-1] * 4


def test_kw_without_a_bus_is_the_feeders_total(tmp_path):
    np.testing.assert_allclose(
        scenario(tmp_path, "hour,MW\n0,2\n12,1\n").base_kw.sum(0), [1000, 1000, 2000, 2000]
    )


@pytest.mark.parametrize("slot_minutes", [15, 50, 120])
@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("written", ["%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_load_follows_the_local_clock_across_a_change(tmp_path, written, day, slot_minutes):
    start = datetime.fromisoformat(f"{day} 22:00").replace(tzinfo=OSLO).astimezone(UTC)
    local = [(start + timedelta(minutes=m)).astimezone(OSLO) for m in range(600)]
    rows = [datetime(2000, 1, 1, hour) for hour in range(24)] if written == "%H:%M" else local[::60]
    table = "time,load_pu\n" + "".join(f"{when:{written}},{when.hour}\n" for when in rows)
    horizon = f'start = "{day} 22:00"\ntimezone = "Europe/Oslo"\n'
    horizon += f"slots = {600 // slot_minutes}\nslot_minutes = {slot_minutes}"
    minute_by_minute = np.reshape([when.hour for when in local], (-1, slot_minutes)).mean(1)
    np.testing.assert_allclose(
        scenario(tmp_path, table, horizon=horizon).base_kw[FARM], 6 * minute_by_minute, atol=1e-9
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            "time,load_pu\n2025-01-01 19:30,1\n2025-01-03 00:00,1\n",
            "row 2, time: the load begins after the first slot",
        ),
        (
            "time,load_pu\n2025-01-01 19:00,1\n2025-01-01 20:00,1\n",
            "row 3, time: the load ends before the last slot",
        ),
        ("time,load_pu\n2025-01-01T00:00Z,1\n2025-01-03T00:00Z,1\n", "needs a timezone"),
        ("time,load_pu\n01:00,1\n02:00,1\n02:00,3\n", "row 4, time: row 3 has the same time"),
        ("time,load_pu\n01:00,1\n2025-01-01 02:00,1\n", "some rows have a date"),
        ("time,load_pu\n01:00,1e999\n", "'1e999' is too large"),
        ("time,farm,barn\n01:00,1,1\n", "unknown bus 'barn'"),
        ("time,bus,kw\n01:00,barn,1\n", "row 2, bus: unknown bus 'barn'"),
    ],
)
def test_a_load_table_that_does_not_fit_is_refused(tmp_path, table, cause):
    sections = {"load": 'file = "load.csv"', "horizon": 'start = "2025-01-01 19:00"'}
    assert cause in refusal(tmp_path, {"load.csv": table}, **sections)


@pytest.mark.parametrize("header", ["Load (MW)", "load_mw", "Total load [MW]"])
def test_the_feeders_load_may_be_headed_load_with_a_unit(tmp_path, header):
    got = scenario(tmp_path, f"time,{header}\n22:00,0.5\n00:00,0.25\n")
    np.testing.assert_allclose(got.base_kw.sum(0), [500, 500, 250, 250])
