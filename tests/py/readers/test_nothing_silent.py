"""Tables that could pass for something else: each is read rightly, refused, or gets a note."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.py.scenario_files import read, refusal

NIGHT = 'start = "2025-01-16 22:00"\nslots = 4\nslot_minutes = 60\ntimezone = "Europe/Berlin"'
LINE, CAR = "from,to,r_ohm,load_kw", "bus,max_kw,energy_kwh,arrival,departure"
STAY = "2025-01-16 22:00,2025-01-17 01:00"
PANELS = f"{LINE},generation_kw\nsub,a,0.1,10,4\na,b,0.1,10,6"
OPENINGS = {"feeder": 'file = "t.csv"\nkv = 0.4', "log": 'log = "t.csv"\nmax_kw = 11'}


def given(folder, kind, table, keys="", how=read, **more):
    section = {"fleet" if kind == "log" else kind: OPENINGS.get(kind, 'file = "t.csv"') + f"\n{keys}"}
    files = {"t.csv": table, "panels.csv": PANELS}
    return how(folder, files, **{"fleet": "count = 1", "horizon": NIGHT} | section | more)


def hourly(header, *values):
    return header + "".join(f"\n{(20 + hour) % 24}:00,{value}" for hour, value in enumerate(values))


@pytest.mark.parametrize(
    ("kind", "table", "keys", "cause"),
    [
        ("tariff", "from,to,price\n00:00,24:00,0.3\n23:00,01:00,0.1", "", "not over when row 3 begins"),
        ("fleet", "bus,kW,kWh,Arrival (min),Departure (min)\noak,7,1,0,20", "", "counts in min"),
        ("fleet", "bus,kW,kWh,Arrival (slot),Departure (slot)\noak,7,1,0,3", "", "counts in slot"),
        (
            "fleet",
            "bus,kW,Daily miles,start,end\noak,7,9,22:00,2:00",
            'columns.energy_kwh = "Daily miles"',
            "is in miles",
        ),
        ("load", hourly("time,Demand (kW x 10)", 1, 2), "", "is in kW x 10"),
        ("fleet", "bus,kW,Energy (kWh/week),start,end\noak,7,9,22:00,2:00", "", "is in kWh/week"),
        (
            "feeder",
            "from,to,R,P per phase (kW)\ns,a,0.1,9",
            'columns.load_kw = "P per phase (kW)"',
            "cannot be converted",
        ),
        ("feeder", "from,to,R per km (ohm),load_kw\ns,a,0.1,9", "", "needs each line's length"),
    ],
)
def test_refused(tmp_path, kind, table, keys, cause):
    assert cause in given(tmp_path, kind, table, keys, refusal)


@pytest.mark.parametrize(
    ("kind", "table", "keys", "note"),
    [
        ("feeder", "from,to,R (ohm/km),Length (m),P\ns,a,0.2,0.25,9", "", "'Length (m)' looks like km"),
        ("feeder", "from,to,R (ohm/km),Length (km),P\ns,a,0.2,250,9", "", "looks like metres"),
        ("feeder", f"{LINE},generation_kw\ns,a,0.2,9,-5", "", "negative numbers"),
        ("feeder", f"{LINE}\ns,a,0.2,9", 'units.x_ohm = "mohm"', "has no effect"),
        ("fleet", f"{CAR}\noak,11,9,22:00,02:00", "phases = 1", "no use for `phases`"),
        ("fleet", f"{CAR}\noak,11,9,22:00,02:00", "target_soc = 80", "no use for `target_soc`"),
        ("log", f"start,end,kWh,bus\n{STAY},9,oak", 'buses = ["farm"]', "no use for `buses`"),
        (
            "log",
            f"Session ID,start,end,kWh\n7,{STAY},9\n7,{STAY.replace('22:00', '22:01')},9",
            "",
            "same session id",
        ),
        ("log", f"Station name,Port,start,end,kWh\nA,1,{STAY},9\nA,1,{STAY},4", "", "same socket"),
        ("load", hourly("time,kW", 9, 9, 9, -999, 9, 9, 9), "", "error code"),
        (
            "load",
            hourly("time,Meter", *range(5000, 5007)),
            'columns.load_kw = "Meter"\nunits.load_kw = "kWh"',
            "keeps rising",
        ),
        ("load", hourly("time,kW", *[-900] * 7), "", "Is its sign right?"),
        ("load", f"start,end,kW\n{STAY},9\n2025-01-17 00:00,2025-01-17 02:00,5", "", "cut short"),
        ("tariff", hourly("time,price", 0.2, 0.2, 0.2, 25, 0.2, 0.2), "", "looks like cents"),
        ("tariff", hourly("time,Price (EUR/MWh)", *[0.2] * 6), "", "price of a Wh"),
    ],
)
def test_noted(tmp_path, kind, table, keys, note):
    assert note in " ".join(given(tmp_path, kind, table, keys).notes)


@pytest.mark.parametrize(
    "table",
    [
        "Start (UTC),End,kWh\n2025-01-16 21:00,2025-01-17 00:00,9",
        "Start (UTC),End (local),kWh\n2025-01-16 21:00,2025-01-17 01:00,9",
        f"```csv\nStart,End,kWh\n{STAY},9\n```",
        "Start,End,kWh\n1737061200,1737072000,9",
        "Start,Duration,kWh\n2025-01-16 22:00,PT2H60M,9",
        "Start,Duration (mm:ss),kWh\n2025-01-16 22:00,180:00,9",
    ],
)
def test_a_stay_of_three_hours(tmp_path, table):
    assert given(tmp_path, "log", table).fleet.cap.tolist() == [[1, 1, 1, 0]]


def test_ohms_with_their_divisor_apart(tmp_path):
    got = given(tmp_path, "feeder", "from,to,R per km (mOhm),Length (m),P\ns,a,200,500,9")
    assert got.feeder.r_ohm[1] == pytest.approx(0.1)


def test_a_range_with_no_spaces_is_not_an_offset(tmp_path):
    hours = [(16, 22), (16, 23), (17, 0), (17, 1)]
    table = "time,kW" + "".join(f"\n2025-01-{d} {h:02}:00-{(h + 1) % 24:02}:00,{h}" for d, h in hours)
    np.testing.assert_allclose(given(tmp_path, "load", table).base_kw.sum(0), [22, 23, 0, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("header", "total", "keys"),
    [
        ("Meter reading (kWh),Q", lambda step: (5000 + 3 * step) * (step != 6), ""),
        ("Energy today (kWh),Q", lambda step: 20 + 3 * step if step < 8 else 3 * (step - 8), ""),
        ("Energy (kWh),Q", lambda step: 5000 + 3 * step, 'units.load_kvar = "var"'),
    ],
)
def test_a_running_total_of_6_kw(tmp_path, header, total, keys):
    times = (datetime(2025, 1, 16, 20) + step * timedelta(minutes=30) for step in range(16))
    table = f"time,{header}" + "".join(f"\n{t:%Y%m%d%H%M},{total(step)},1" for step, t in enumerate(times))
    np.testing.assert_allclose(given(tmp_path, "load", table, keys).base_kw.sum(0), 6)


def test_a_running_total_by_the_clock_runs_through_midnight(tmp_path):
    got = given(tmp_path, "load", hourly("time,Energy (kWh)", *range(5000, 5042, 6)))
    np.testing.assert_allclose(got.base_kw.sum(0), 6)


def test_buses_read_side_by_side_keep_their_own_values_and_rows(tmp_path):
    rows = [
        f"{hour}:00,{bus},{kw}" for bus, kw in (("oak", 1), ("farm", 500), ("007", 3)) for hour in range(24)
    ]
    rows[23], rows[-1] = "23:00,oak,300", "23:30,007,5"
    got = given(tmp_path, "load", "\n".join(["time,bus,kW", *rows]))
    np.testing.assert_allclose(got.base_kw[2:], [[3, 4, 3, 3], [500] * 4, [1, 300, 1, 1]])
    assert "row 25: a value is far beyond" in " ".join(got.notes)


@pytest.mark.parametrize(
    ("table", "keys", "kw"),
    [
        (hourly("time,PV (W)", *[5000] * 7), "", [8, 7]),
        (hourly("time,PV (W)", *[5000] * 7), 'bus = "a"', [5, 4]),
        (hourly("time,PV", *[0.5] * 7), "scale = 2", [6, 4]),
        (hourly("time,PV", *[0.5] * 7), 'bus = "a"\npeak_kw = 20', [-2, 7]),
    ],
)
def test_generation_beside_the_feeders_own(tmp_path, table, keys, kw):
    got = given(tmp_path, "generation", table, keys, feeder='file = "panels.csv"\nkv = 0.4')
    np.testing.assert_allclose(got.base_kw[1:, 0], kw)


@pytest.mark.parametrize(("generation", "kw"), [(None, 9), ("shape = 0.5", 7)])
def test_a_load_table_at_a_bus_with_a_generator(tmp_path, generation, kw):
    feeder = 'file = "panels.csv"\nkv = 0.4'
    got = given(tmp_path, "load", "time,a\n22:00,9", feeder=feeder, generation=generation)
    assert got.base_kw[1, 0] == kw
    assert "has a generator too" in " ".join(got.notes)


@pytest.mark.parametrize(
    ("stays", "more", "start", "slots"),
    [
        ("16T03:10Z,2025-01-16T14:00Z,9\n2025-01-18T23:10Z,2025-01-19T09:00Z", {}, "23:00", 60),
        ("16T18:00Z,2025-01-18T06:00Z", {}, "19:00", 52),
        ("16T20:00Z,2025-01-17T06:00Z", {}, "19:00", 52),
        ("16T18:00+01:00,2025-01-17T06:00+01:00", {}, "19:00", 52),
        ("16T18:00Z,2025-01-17T06:00Z", {"tariff": f"price = {[0.2] * 52}"}, "19:00", 52),
        ("16T18:00Z,2025-01-17T06:00Z", {"horizon": "slots = 52"}, "19:00", 52),
    ],
)
def test_only_a_log_in_utc_that_the_default_would_cut_gets_its_own_horizon(
    tmp_path, stays, more, start, slots
):
    got = given(tmp_path, "log", f"start,end,kWh\n2025-01-{stays},9", **{"horizon": None} | more)
    assert (got.horizon.start, got.horizon.slots) == (start, slots)
