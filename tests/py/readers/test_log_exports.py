"""Charging logs, laid out as wallboxes, back offices and public data sets export them."""

import json

import numpy as np
import pytest

from tests.py.scenario_files import read, refusal

BERLIN = 'slots = 13\nslot_minutes = 60\ntimezone = "Europe/Berlin"'


def sections(keys="", horizon=BERLIN):
    return {"fleet": f'log = "log.csv"\nmax_kw = 11\n{keys}', "horizon": horizon}


ACN = {
    "sessionID": "2_39",
    "connectionTime": "Fri, 17 Jan 2025 04:00:00 GMT",
    "disconnectTime": "Fri, 17 Jan 2025 14:00:00 GMT",
    "doneChargingTime": None,
    "kWhDelivered": 12.5,
    "timezone": "America/Los_Angeles",
    "userInputs": [{"kWhRequested": 20}, {"kWhRequested": 25}],
}
EVCC = {"id": 1, "created": "2025-01-16T20:00:00+01:00", "finished": "2025-01-17T06:00:00+01:00"}
EXPORTS = {
    "evcc, German": "Startzeit;Endzeit;Ladepunkt;Anfangszählerstand (kWh);Endzählerstand (kWh);Energie (kWh);"
    "Ladedauer;Preis/kWh\n2025-01-16 20:00:00;2025-01-17 06:00:00;Hof;369,715;382,215;12,500;5h2m5s;0,0848",
    "evcc, JSON": json.dumps(
        {"result": [EVCC | {"meterStart": 1, "chargedEnergy": 12.5, "pricePerKWh": 0.3}]}
    ),
    "ChargePoint": "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Charging Time (hh:mm:ss),"
    "Energy (kWh),GHG Savings (kg)\nA,1/16/2025 14:00,EST,1/17/2025 0:00,EST,1:54:03,12.5,2.6",
    "OCPP": "transactionId,startTimestamp,stopTimestamp,meterStart,meterStop\n"
    "7,2025-01-16T19:00:00Z,2025-01-17T05:00:00Z,100000,112500",
    "meter in kWh": "Plug in,Unplugged,Start (kWh),End (kWh)\n16 Jan 2025 8 PM,17 Jan 2025 6 AM,100,112.5",
    "UTC in the headers": "Started at (UTC),Ended at (UTC),Charged [Wh]\n2025-01-16 "
    "19:00,2025-01-17 05:00,12500",
    "one date": "Date,From,To,Verbrauch in kWh\n16.01.2025,20:00,06:00,12.5",
    "unnamed times": "Start date,Time,End date,Time2,kWh\n16/01/2025,20:00,17/01/2025,06:00,12.5",
    "whole hours": "Arrival date,Arrival hour,Departure date,Departure "
    "hour,kWh\n2025-01-16,20,2025-01-17,6,12.5",
    "a column of units": "start,end,energy,unit\n2025-01-16 20:00,06:00,12500,Wh",
    "a duration": "Start,Duration,Energy\n2025-01-16 20:00,10:00:00,12.5 kWh",
    "minutes": "Session start,Duration (min),kWh total\n2025-01-16 20:00,600,12.5",
    "states of charge": "Start,End,Start SoC,End SoC,Battery (kWh)\n2025-01-16 20:00,06:00,55%,80%,50",
}


@pytest.mark.parametrize("name", [*EXPORTS, "ACN-Data"])
def test_an_export_loads_unaided(tmp_path, name):
    log = EXPORTS.get(name) or json.dumps({"_meta": {"site": "caltech"}, "_items": [ACN]}, indent=1)
    horizon = BERLIN if name in EXPORTS else BERLIN.rpartition("\n")[0]
    fleet = read(tmp_path, {"log.csv": log}, **sections("night = 2025-01-16", horizon)).fleet
    assert (fleet.energy_kwh.tolist(), fleet.cap.tolist()) == ([12.5], [[0] + [1] * 10 + [0] * 2])


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("Start Date,End Date,kWh\n2025-01-16,2025-01-17,5", "'Start Date' has dates with no time of day"),
        ("Start Date,Charging time,End,kWh\n2025-01-16,1:30,2025-01-17 06:00,5", "with no time of day"),
        ("Start,Duration,kWh\n2025-01-16 20:00,600,5", "'Duration' has no unit"),
        ("Start,End,Peak (kWh),Off-peak (kWh)\n2025-01-16 20:00,06:00,5,6", "no column 'energy_kwh'"),
        ("Start,End,Meter reading (kWh)\n2025-01-16 20:00,06:00,105", "no column 'energy_kwh'"),
        (json.dumps({"_items": [ACN]})[:-2], "not valid JSON"),
    ],
)
def test_a_log_that_would_be_misread_is_refused(tmp_path, log, cause):
    assert cause in refusal(tmp_path, {"log.csv": log}, **sections())


@pytest.mark.parametrize(
    ("header", "first", "second", "kwh", "note"),
    [
        ("session id", "7,5", "7,9", [9], "a duplicate in another row (first: row 2)"),
        ("charge point", "A,5", "A,5", [5], "a duplicate in another row (first: row 3)"),
        ("charge point", "A,5", "B,5", [5, 5], "kept 1 session with the same times and energy"),
        ("remark", ",5", ",5", [5, 5], "kept 1 session with the same times and energy"),
    ],
)
def test_a_repeated_session_is_dropped_or_noted(tmp_path, header, first, second, kwh, note):
    log = f"start,end,{header},kWh\n" + "".join(f"2025-01-16 20:00,06:00,{row}\n" for row in (first, second))
    fleet = read(tmp_path, {"log.csv": log}, **sections()).fleet
    assert (fleet.energy_kwh.tolist(), note in " ".join(fleet.notes)) == (kwh, True)


def sessions(days):
    return {"log.csv": "start,end,kWh\n" + "".join(f"{day} 20:00,06:00,5\n" for day in days.split())}


@pytest.mark.parametrize(
    "days",
    ["2025-11-01 2025-12-01 13/01/2025 14/01/2025", "03/10/2025 03/11/2025 12/03/2025 03/13/2025"],
)
def test_day_and_month_swapped_in_part_of_a_file_are_refused(tmp_path, days):
    assert "Are day and month swapped" in refusal(tmp_path, sessions(days), **sections())


def test_dates_that_may_be_swapped_get_a_note_and_a_shuffled_log_does_not(tmp_path):
    partly = sessions("06/01/2025 07/01/2025 01/08/2025 01/09/2025")
    assert "swapped" in read(tmp_path, partly, **sections('date_order = "day-first"')).notes[0]
    days = np.datetime64("2025-01-01") + np.random.default_rng(0).integers(0, 365, 60)
    for order in (days, np.sort(days), np.sort(days)[::8]):
        assert "swapped" not in " ".join(
            read(tmp_path, sessions(" ".join(map(str, order))), **sections()).notes
        )
