from pathlib import Path

import numpy as np
import pytest

from spmds_py import load, solve
from tests.py.scenario_files import read, refusal

DATED = 'start = "2025-06-02 12:00"\nslots = 72\nslot_minutes = 60'
UNDATED = 'start = "12:00"\nslots = 72\nslot_minutes = 60'


def fleet_of(folder, table, keys="", horizon=DATED):
    keys = f'file = "fleet.csv"\nbus = "farm"\nmax_kw = 11\n{keys}'
    return read(folder, {"fleet.csv": table}, fleet=keys, horizon=horizon).fleet


def hours(fleet):
    """Each stay's first slot, and the slot after its last."""
    return [(int(slots[0]), int(slots[-1]) + 1) for slots in map(np.flatnonzero, fleet.cap)]


@pytest.mark.parametrize(
    ("table", "horizon"),
    [
        (
            "id,arrival,departure,kWh\nvan,2025-06-02 18:00,2025-06-03 "
            "06:00,30\nvan,2025-06-04 18:00,06:00,40",
            DATED,
        ),
        ("Van,Date,Back,Leaves,kWh\nvan,2 Jun 2025,18:00,06:00,30\nvan,4 Jun 2025,18:00,06:00,40", DATED),
        ("id,Day,arrival,departure,kWh\nvan,Mon,18:00,06:00,30\nvan,Wednesday,18:00,06:00,40", DATED),
        ("id,day,arrival,departure,kWh\nvan,1,18:00,06:00,30\nvan,3,18:00,06:00,40", UNDATED),
    ],
)
def test_rows_with_one_id_are_stays_of_one_car(tmp_path, table, horizon):
    fleet = fleet_of(tmp_path, table, horizon=horizon)
    assert (fleet.car_ids, fleet.energy_kwh.tolist(), hours(fleet)) == (
        ("van",),
        [30, 40],
        [(6, 18), (54, 66)],
    )


def test_stays_outside_the_horizon_are_left_out_and_one_that_it_cuts_gets_what_fits(tmp_path):
    days = ("05-31 18:00", "06-02 18:00", "06-05 10:00")
    fleet = fleet_of(
        tmp_path, "id,arrival,departure,kWh\n" + "".join(f"van,2025-{day},23:00,30\n" for day in days)
    )
    assert fleet.energy_kwh.tolist() == [30, 22]
    assert "left out 1 stay outside the horizon (first: row 2)" in fleet.notes[0]
    assert "(8.0 kWh less)" in fleet.notes[1]


def test_a_car_cannot_be_in_two_stays_at_once(tmp_path):
    cars = "id,bus,kW,arrival,departure,kWh\n"
    cars += "van,farm,7,2025-06-02 18:00,06:00,5\nvan,oak,7,2025-06-03 05:00,09:00,5"
    assert "row 3, id: 'van' is a duplicate id: row 2" in refusal(
        tmp_path, {"fleet.csv": cars}, horizon=DATED
    )


def test_a_daily_stay_keeps_its_clock_times_across_a_change(tmp_path):
    table = "id,arrival,departure,kWh\nvan,18:00,06:00,30\nbike,11:00,15:00,4"
    horizon = DATED.replace("06-02", "10-24") + '\ntimezone = "Europe/Oslo"'
    fleet = fleet_of(tmp_path, table, "daily = true", horizon)
    assert hours(fleet) == [(6, 18), (30, 43), (55, 67), (0, 3), (23, 27), (48, 52)]
    assert "daily = true" in fleet_of(tmp_path, table).notes[1]


GENERATED = 'count = 20\narrival = ["17:00", "21:00"]\ndeparture = ["06:00", "08:00"]\nenergy_kwh = [5, 25]'


def test_a_generated_fleet_comes_back_each_day_and_begins_as_the_one_day_fleet(tmp_path):
    one, three = (
        read(tmp_path, fleet=GENERATED, horizon=UNDATED.replace("72", n)).fleet for n in ("24", "72")
    )
    assert (one.cars, len(three), three.car_ids) == (None, 60, one.ids)
    assert three.energy_kwh[::3].tolist() == one.energy_kwh.tolist() != three.energy_kwh[1::3].tolist()
    first, last = np.transpose(hours(three)) - np.tile([0, 24, 48], 20)
    assert (first.min(), first.max(), last.min(), last.max()) == (5, 8, 19, 20)
    assert len(read(tmp_path, fleet=f"{GENERATED}\ndaily = false", horizon=UNDATED).fleet) == 20


def test_generated_cars_may_come_before_the_horizon_starts(tmp_path):
    cap = read(tmp_path, fleet=GENERATED).fleet.cap
    assert 0 < (cap[:, 0] == 1).sum() < 20
    assert cap[:, 2:11].all()
    assert read(tmp_path, fleet='count = 1\narrival = "18:00"\ndeparture = "06:00"').fleet.cap.sum() == 11


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("Battery (kWh),Arrival SoC (%),Target SoC (%)", "60,30,80", ""),
        ("capacity,soc_start,soc_end", "60,0.3,0.8", ""),
        ("Battery size [Wh],SoC", "60000,50", ""),
        ("Battery (%)", "30", "battery_kwh = 60\ntarget_soc = 80"),
        ("battery_kwh", "60", "soc = 0.5"),
        ("energy_kwh,battery_kwh,soc", ",60,50%", ""),
    ],
)
def test_a_state_of_charge_and_a_battery_stand_in_for_the_energy(tmp_path, header, cells, keys):
    fleet = fleet_of(tmp_path, f"arrival,departure,{header}\n18:00,06:00,{cells}", keys)
    assert fleet.energy_kwh.tolist() == [pytest.approx(30)]


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("soc,colour", "50,red", "needs the battery's size"),
        ("soc,battery", "120,60", "row 2, soc: '120' is not between 0 and 100 %"),
        ("SoC (%),battery", "0.5,60", "in per cent, but no value is above 1"),
    ],
)
def test_an_unclear_state_of_charge_is_refused(tmp_path, header, cells, cause):
    cars = f"bus,kW,arrival,departure,{header}\nfarm,7,19:00,06:00,{cells}"
    assert cause in refusal(tmp_path, {"fleet.csv": cars})


def test_a_generated_car_keeps_its_battery(tmp_path):
    keys = "count = 30\nbattery_kwh = [40, 80]\nsoc = [0.3, 0.4]\ntarget_soc = 0.8"
    kwh = read(tmp_path, fleet=keys, horizon=UNDATED).fleet.energy_kwh.reshape(30, 3)
    small = kwh[:, 0] <= 20
    assert 16 <= kwh[small].min() < kwh[small].max() <= 20
    assert 32 <= kwh[~small].min() < kwh[~small].max() <= 40


def test_the_example_depot_charges_every_stay_within_its_ratings():
    result = solve(load(Path(__file__).parents[3] / "examples" / "depot"))
    fleet = result.scenario.fleet
    assert (len(fleet), result.schedule_kw.shape, result.limits_met) == (18, (6, 144), True)
    assert fleet.energy_kwh[0] == pytest.approx(68 * (0.9 - 0.25))
    assert result.cost < solve(result.scenario, "uncontrolled").cost
