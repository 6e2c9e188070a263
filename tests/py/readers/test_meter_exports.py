"""Load, solar and price tables, laid out as meters, home automation and markets export them."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.py.scenario_files import read, refusal

HORIZON = 'start = "2025-01-16 22:00"\nslots = 4\nslot_minutes = 60\ntimezone = "Europe/Berlin"'
KW = [22, 23, 24, 25]
FARM = 3


def rows(header, line, minutes=30, hours=range(20, 28)):
    """A table in which the power is the hours since 16 January began. `line` is given each step."""
    lines, total = [header], 5000.0
    for at in range(hours.start * 60, hours.stop * 60, minutes):
        start, kw = datetime(2025, 1, 16) + timedelta(minutes=at), at // 60
        ends = {"end": start + timedelta(minutes=minutes), "last": start + timedelta(minutes=minutes - 1)}
        kwh = kw * minutes / 60
        values = {"kw": kw, "w": kw * 1000, "kwh": kwh, "wh": kwh * 1000, "total": total, "more": kwh + 2}
        lines.append(line.format(t=start, utc=start - timedelta(hours=1), **ends, **values))
        total += kwh
    return "\n".join(lines) + "\n"


def sections(keys="", horizon=HORIZON):
    return {"load": f'file = "load.csv"\n{keys}', "fleet": "count = 1", "horizon": horizon}


def loaded(folder, table, *keys):
    scenario = read(folder, {"load.csv": table}, **sections(*keys))
    return scenario.base_kw.sum(0).round(9).tolist(), " ".join(scenario.notes)


PLAIN = rows("time,load_kw", "{t},{kw}")
EXPORTS = {
    "Green Button": "Name,A\nAccount Number,1\n\n"
    + rows(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST", "Electric,{t:%F},{t:%R},{last:%R},{kwh},kWh,$0.1"
    ),
    "import and export": rows("DATE,START TIME,IMPORT (kWh),EXPORT (kWh)", "{t:%m/%d/%Y},{t:%R},{more},2"),
    "Octopus": rows(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        "{kwh}, 3, {utc:%FT%T}+00:00, {end:%FT%T}+01:00",
    ),
    "Home Assistant power": rows("entity_id,state,last_changed", "sensor.p,{w},{utc:%FT%T}.000Z"),
    "Home Assistant energy": rows("entity_id,state,last_changed", "sensor.e,{total},{utc:%FT%T}.000Z"),
    "a meter's register": rows("Timestamp,Meter reading (kWh)", "{t},{total}"),
    "German": rows("Datum;Uhrzeit;Verbrauch [Wh]", "{t:%d.%m.%Y};{t:%R};{wh:.0f}", 15),
    "from and to": rows("von;bis;Leistung (kW)", "{t:%d.%m.%Y %R};{end:%d.%m.%Y %R};{kw}"),
    "interval ends": rows("Interval End,kWh", "{end},{kwh}"),
    "hour ending": rows("Date,Hour Ending,Demand (kW)", "{t:%F},{end.hour},{kw}", 60).replace(",0,", ",24,"),
    "a date and an end": rows("Date,End Time,kWh", "{end:%F},{end:%R},{kwh}"),
    "UTC in the header": rows("Time (UTC),Power (W)", "{utc},{w}"),
    "a zone after the time": rows("time,kW", "{utc} WET,{kw}"),
    "a column of zones": rows("time,timezone,kW", "{utc},Europe/London,{kw}"),
    "a zone in the header": rows("Time (Europe/London),kW", "{utc},{kw}"),
    "ranges": rows("MTU (CET/CEST),Total Load [kW]", "{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R},{kw}"),
    "newest first": "\n".join(["time,kW", *PLAIN.splitlines()[:0:-1]]),
    "two exports that overlap": PLAIN + PLAIN,
    "a change of step": rows("time,kWh", "{t},{kwh}", 60, range(18, 24))
    + rows("", "{t},{kwh}", 15, range(24, 27)),
    "JSON": "[" + rows("", '{{"time": "{t}", "power": {{"kw": {kw}}}}},')[:-2] + "]",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_loads_unaided(tmp_path, name):
    assert loaded(tmp_path, EXPORTS[name])[0] == KW


def test_a_column_for_each_bus_may_have_its_own_unit(tmp_path):
    table = rows("time,farm (W),oak [kWh],Total", "{t},{w},{kwh},0")
    scenario = read(tmp_path, {"load.csv": table}, **sections())
    np.testing.assert_allclose(scenario.base_kw[FARM:], [KW, KW])
    assert "ignored the column 'Total'" in scenario.notes[0]


@pytest.mark.parametrize("cell", ["unavailable", "", "-", "#N/A", "NaN"])
def test_a_dropout_is_bridged_and_counted(tmp_path, cell):
    kw, notes = loaded(tmp_path, PLAIN.replace("23:00:00,23", f"23:00:00,{cell}"))
    assert kw == [22, 22.5, 24, 25]
    assert "1 row of the horizon, 30 min in all (first: row 8" in notes


@pytest.mark.parametrize(
    "form", [("time,kW", "{t},{kw}"), ("time,kWh", "{t},{kwh}"), ("time,kWh", "{t:%R},{kwh}")]
)
def test_a_gap_is_bridged_and_named_if_the_horizon_has_it(tmp_path, form):
    lines = rows(*form).splitlines()
    kw, notes = loaded(tmp_path, "\n".join(lines[:7] + lines[9:]))
    assert kw == [22, 22, 24, 25]
    assert "1 gap, 60 min in all." in notes
    assert "gap" not in loaded(tmp_path, "\n".join(lines[:2] + lines[4:]))[1]


def test_a_meter_that_was_reset_gives_no_negative_load(tmp_path):
    table = rows("time,Register (kWh)", "{t},{total}", 15, range(20, 24))
    kw, notes = loaded(tmp_path, table + rows("", "{t},{total}", 15, range(24, 28)))
    assert (kw, "no usable reading in 1 row" in notes) == (KW, True)


def test_a_day_of_hours_1_to_24_is_marked_by_their_ends(tmp_path):
    table = "hour,kW\n" + "".join(f"{hour},{hour}\n" for hour in range(1, 25))
    assert loaded(tmp_path, table)[0] == [23, 24, 1, 2]
    assert loaded(tmp_path, table, 'time_marks = "start"')[0] == [22, 23, 24, 1]


def test_times_in_another_zone_are_moved_or_noted(tmp_path):
    assert loaded(tmp_path, rows("time,kW", "{utc},{kw}"), 'timezone = "UTC"')[0] == KW
    assert loaded(tmp_path, rows("Time UTC,kW", "{utc:%R},{kw}"))[0] == KW
    no_zone = HORIZON.rpartition("\n")[0]
    assert (
        "times are in UTC, but the horizon has no"
        in loaded(tmp_path, EXPORTS["UTC in the header"], "", no_zone)[1]
    )
    assert "'CST' does not name one time zone" in loaded(tmp_path, rows("time,kW", "{t} CST,{kw}"))[1]


@pytest.mark.parametrize(
    ("table", "cause", "keys"),
    [
        (
            rows("entity_id,state,last_changed", "sensor.p,{w},{t}\nsensor.q,1,{t}"),
            "several series",
            'where = { "entity_id" = "sensor.p" }',
        ),
        (
            rows("time,kWh", "{t},{total}").replace(",5", ","),
            "like a meter's running",
            'units = { load_kw = "kWh cumulative" }',
        ),
        (
            rows("time,usage,unit", "{t},{kwh},kWh\n{t},1,therms"),
            "both 'kWh' and 'therms'",
            'where = { "unit" = "kWh" }',
        ),
        (rows("time,Load (A)", "{t},{kw}"), "is in A, which cannot be converted", None),
        (PLAIN.replace("23:00:00,23", "23:00:00,abc"), "row 8, load_kw: 'abc' is not a number", None),
    ],
)
def test_an_unclear_load_is_refused_and_the_offered_key_settles_it(tmp_path, table, cause, keys):
    message = refusal(tmp_path, {"load.csv": table}, **sections())
    assert cause in message
    if keys:
        assert keys in message
        assert loaded(tmp_path, table, keys)[0] == KW


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (rows("All times in UTC\ntime,kW", "{t},{kw}"), "above the header mention UTC"),
        (rows("Values in MW\ntime,power", "{t},{kw}"), "above the header mention MW"),
        (rows("Time (Eastern),kW", "{t},{kw}"), "'Eastern' does not name one time zone"),
        (PLAIN.replace("23:00:00,23", "23:00:00,-9999"), "row 8: a value is far beyond"),
    ],
)
def test_a_sign_that_the_table_means_something_else_gets_a_note(tmp_path, table, note):
    assert note in loaded(tmp_path, table)[1]


def test_nothing_in_a_load_table_is_passed_over_in_silence(tmp_path):
    assert (
        "ignored the columns 'load_kw', 'number 4'"
        in loaded(tmp_path, "time,load_pu,load_kw,\n0:00,1,5,x\n")[1]
    )
    table = {"load.csv": "time,kW,kvar\n0:00,10,7\n"}
    np.testing.assert_allclose(read(tmp_path, table, **sections()).base_kvar.sum(0), 7)


AWATTAR = [
    {"start_timestamp": (1737061200 + 3600 * n) * 1000, "end_timestamp": (1737064800 + 3600 * n) * 1000}
    | {"marketprice": kw, "unit": "Eur/MWh"}
    for n, kw in enumerate(KW)
]


@pytest.mark.parametrize(
    ("table", "factor"),
    [
        (
            rows(
                "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency",
                "{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R},{kw},EUR",
            ),
            1e-3,
        ),
        (
            rows("Period from,Period to,Agile Import price (p/kWh)", "{utc:%FT%T}Z,{end:%FT%T}+01:00,{kw}"),
            0.01,
        ),
        (rows("time,Prix (c€/kWh)", "{t},{kw}"), 0.01),
        (rows("time,Price (EUR/MWh)\n,€", "{t},{kw}"), 1e-3),
        (rows("HourUTC;Price per MWh", "{utc};{kw},0", 60), 1e-3),
        (json.dumps({"object": "list", "data": AWATTAR}), 1e-3),
        ("From,To,Rate\n22:00,23:00,£0.22\n23:00,00:00,£0.23\n00:00,01:00,24p\n01:00,22:00,£0.25\n", 0.01),
        ("Time,Price (ct)\n22:00-23:00,22\n23:00-24:00,23\n00:00-01:00,24\n01:00-22:00,25\n", 0.01),
    ],
)
def test_prices_load_unaided(tmp_path, table, factor):
    scenario = read(tmp_path, {"p.csv": table}, tariff='file = "p.csv"', fleet="count = 1", horizon=HORIZON)
    np.testing.assert_allclose(scenario.price, factor * np.array(KW))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("from,to,price\n23:00,06:00,0.1\n", "the tariff has no reading from 06:00 to 23:00"),
        ("time,Price (EUR/kW)\n00:00,9\n", "which cannot be converted"),
        (rows("time,price", "{t},1", 60, range(20, 24)), "the tariff ends before the last slot"),
    ],
)
def test_a_tariff_that_does_not_price_every_kwh_is_refused(tmp_path, table, cause):
    assert cause in refusal(
        tmp_path, {"p.csv": table}, tariff='file = "p.csv"', fleet="count = 1", horizon=HORIZON
    )


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (rows("time,Load (kW),PV (W)", "{t},99,{w}"), ""),
        (rows("time,Yield (kWh)", "{t},-{kwh}"), ""),
        (rows("time,Output (%)", "{t},{kw}"), "peak_kw = 100"),
    ],
)
def test_solar_power_lowers_its_bus_and_leaves_the_kvar(tmp_path, table, keys):
    solar = f'file = "pv.csv"\nbus = "farm"\n{keys}'
    got = read(
        tmp_path, {"pv.csv": table}, generation=solar, load="scale = 2", fleet="count = 1", horizon=HORIZON
    )
    np.testing.assert_allclose([got.base_kw[FARM], got.base_kvar[FARM]], [12 - np.array(KW), [4] * 4])


@pytest.mark.parametrize(
    "table", ["time,kW\n23:00,5\n00:00,6\n01:00,\n02:00,\n", rows("time,kW", "{t},{kw}", 15, range(23, 25))]
)
def test_solar_power_is_zero_where_its_table_has_none(tmp_path, table):
    table = table.replace(",23", ",5").replace(",24", ",6")
    got = read(
        tmp_path,
        {"pv.csv": table},
        generation='file = "pv.csv"\nbus = "oak"',
        fleet="count = 1",
        horizon=HORIZON,
    )
    np.testing.assert_allclose(got.base_kw[-1], [0, -5, -6, 0], atol=1e-9)


@pytest.mark.parametrize("first", [0, 1])
def test_a_row_for_each_day_and_a_column_for_each_hour(tmp_path, first):
    table = "Meter,Date," + ",".join(f"{hour % 24:02}:00" for hour in range(first, first + 24))
    for day in (0, 1):
        table += f"\n7,{16 + day}/01/2025," + ",".join(str(24 * day + hour) for hour in range(24))
    assert 'units = { load_kw = "kWh" }' in refusal(tmp_path, {"load.csv": table}, **sections())
    assert loaded(tmp_path, table, 'units = { load_kw = "kWh" }')[0] == KW
