"""Files that users brought, each in a folder of `reported/`, with the value that it should give."""

from pathlib import Path
from shutil import copytree

import numpy as np
import pytest

from spmds_py import InputError, load, solve
from spmds_py.grid.ratings import limits_kw

REPORTED = Path(__file__).with_name("reported")


def with_lines(tmp_path, name, lines):
    with (copytree(REPORTED / name, tmp_path / name) / "scenario.toml").open("a") as file:
        file.write(lines)
    return load(tmp_path / name)


def plugged(scenario, car=0):
    slots = np.flatnonzero(scenario.fleet.cap[car])
    return scenario.horizon.labels[
        slots[0]
    ], f"{scenario.horizon.at(scenario.horizon.edges[slots[-1] + 1]):%H:%M}"


@pytest.mark.parametrize(
    ("name", "kwh", "stay", "note"),
    [
        ("log-arrival-shadows-start", [8, 9], ("19:30", "06:00"), "ignored the column 'Arrival'"),
        ("log-duplicate-session", [20, 5], ("19:30", "06:00"), "1 session with a duplicate"),
        ("log-evcc-refused", [3.84], ("19:30", "06:00"), "used 1 of 1"),
        ("log-time-column-ignored", [10, 10], ("20:00", "06:00"), "night of 2025-01-06"),
        ("log-total-kwh-refused", [10], ("20:00", "06:00"), "used 1 of 1"),
        ("early-arrival", [40, 22, 12, 30, 45], ("19:00", "06:00"), "come before the horizon starts"),
    ],
)
def test_cars(name, kwh, stay, note):
    scenario = load(REPORTED / name)
    assert (scenario.fleet.energy_kwh.tolist(), plugged(scenario)) == (kwh, stay)
    assert note in " ".join(scenario.notes)


@pytest.mark.parametrize(
    ("name", "zone", "kwh", "stay"),
    [
        ("log-json-message", "America/Los_Angeles", 6.5, ("19:00", "06:00")),
        ("log-meter-readings-refused", "Europe/Berlin", 12, ("19:30", "07:00")),
    ],
)
def test_logs_in_utc(tmp_path, name, zone, kwh, stay):
    as_shipped = load(REPORTED / name)
    assert as_shipped.fleet.energy_kwh.tolist() == [kwh]
    assert all(said in " ".join(as_shipped.notes) for said in ("set `timezone`", "fitted to its stays"))
    scenario = with_lines(tmp_path, name, f'[horizon]\ntimezone = "{zone}"\n')
    assert (scenario.fleet.energy_kwh.tolist(), plugged(scenario)) == ([kwh], stay)


@pytest.mark.parametrize(
    ("name", "kw", "note"),
    [
        ("unit-kwh-as-kw", [20] * 52, "the energy of each step of 30 min"),
        ("load-unavailable-refused", [9] * 8 + [5 + 4 * 20 / 900] + [5] * 43, "20 s in all"),
        ("load-skipped-hour", np.repeat([19, 20, 21, 22, 23, 0, 1, 3, 4, 5, 6, 7], 4), "clocks skip"),
    ],
)
def test_loads(name, kw, note):
    scenario = load(REPORTED / name)
    np.testing.assert_allclose(scenario.base_kw.sum(0), kw, atol=1e-9)
    assert note in " ".join(scenario.notes)


def test_a_load_with_no_reading_in_the_horizon_is_refused():
    with pytest.raises(
        InputError, match=r"row 6, time: .* no reading from 2025-01-05 05:00 to 2025-01-08 17:00"
    ):
        load(REPORTED / "load-gap-held")


def test_amperes_need_phases(tmp_path):
    with pytest.raises(InputError, match=r"'Max current \(A\)' is in amperes.*phases = 3"):
        load(REPORTED / "unit-amps-as-kw")
    assert with_lines(tmp_path, "unit-amps-as-kw", "phases = 3\n").fleet.max_kw.tolist() == [11.04] * 2


def test_ohms_a_km_are_multiplied_by_the_length():
    result = solve(load(REPORTED / "unit-ohm-per-km"))
    np.testing.assert_allclose(result.scenario.feeder.r_ohm, [0, 0.4, 0.6])
    assert not result.limits_met


def test_a_rating_leaves_room_for_the_scaled_kvar():
    result = solve(load(REPORTED / "kva-rating-ignores-scale"))
    np.testing.assert_allclose(limits_kw(result.scenario)[1], 95.394, rtol=1e-5)
    assert result.limits_met


def test_volts_for_kv_get_a_note():
    assert "kv = 400 looks like volts" in load(REPORTED / "volts-for-kv").notes[0]


def test_a_redirect_in_another_letter_case_is_found():
    pytest.importorskip("opendssdirect")
    assert load(REPORTED / "dss-redirect-case").feeder.load_kw.sum() == 3
