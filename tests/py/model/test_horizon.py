from datetime import UTC, datetime, time

import numpy as np
import pytest

from spmds_py import Horizon, InputError
from spmds_py.model.clock import moment


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("7:05", time(7, 5)),
        ("7:05 PM", time(19, 5)),
        ("12:15 a.m.", time(0, 15)),
        ("12pm", time(12)),
        ("19h30", time(19, 30)),
        ("24:00", time(0)),
        ("21.12.2018 19.30", datetime(2018, 12, 21, 19, 30)),
        ("01.02.2024 08:00", datetime(2024, 2, 1, 8)),
        ("1/13/24 7:05 pm", datetime(2024, 1, 13, 19, 5)),
        ("2024/01/02 10:00", datetime(2024, 1, 2, 10)),
        ("15 Jan 2024 24:00", datetime(2024, 1, 16)),
        ("2024-01-15 19:00 UTC+1", datetime(2024, 1, 15, 18, tzinfo=UTC)),
        ("45306.75", datetime(2024, 1, 15, 18)),
        ("1705341600000", datetime(2024, 1, 15, 18, tzinfo=UTC)),
    ],
)
def test_a_time_means_what_its_writer_meant(text, meant):
    assert moment(text) == meant


@pytest.mark.parametrize(
    "text",
    [
        "",
        "25:00",
        "19:60",
        "13 PM",
        "19.30",
        "monday",
        "2024-01-01T00:00+99:00",
        "01/02/2024",
        "24-01-15 10:00",
        19,
    ],
)
def test_what_is_no_time_or_is_ambiguous_is_not_guessed(text):
    with pytest.raises(InputError):
        moment(text)


@pytest.mark.parametrize(
    "horizon",
    [
        Horizon("19:00", 97, 15),
        Horizon("00:00", 9, 1440),
        Horizon("19:00", 2000, 1.01),
        Horizon("2025-10-25 19:00", 200, 15, "Europe/Oslo"),
    ],
)
def test_no_two_slots_share_a_label(horizon):
    assert len(set(horizon.labels)) == horizon.slots


def test_labels_stay_plain_clock_times_for_one_day():
    assert Horizon("7 PM", 96, 15).labels[::95] == ("19:00", "18:45")
    assert Horizon("19:00", 97, 15).labels[::96] == ("day 1 19:00", "day 2 19:00")


@pytest.mark.parametrize(
    ("day", "hours", "small_hours"),
    [
        ("2025-03-29", 12, ["01:00+01:00", "03:00+02:00", "04:00+02:00"]),
        ("2025-10-25", 14, ["01:00+02:00", "02:00+02:00", "02:00+01:00"]),
    ],
)
def test_a_night_with_a_clock_change_has_its_true_length(day, hours, small_hours):
    horizon = Horizon(f"{day} 19:00", slot_minutes=60, timezone="Europe/Oslo").until("08:00")
    assert horizon.slots == hours
    assert [label[11:] for label in horizon.labels[6:9]] == small_hours


def test_a_clock_time_is_its_first_occurrence_and_leaving_at_the_start_is_a_day_later():
    horizon = Horizon("19:00")
    assert [horizon.minutes(when) for when in ("19:00", "06:30", "18:00")] == [0, 690, 1380]
    assert horizon.minutes("19:00", leaving=True) == 1440


def test_a_part_of_a_slot_caps_the_rate_at_that_part_in_every_window():
    cap = Horizon("00:00", 4, 60).cap([[-30, 150], [0, 0]], [[45, 999], [0, 0]])
    np.testing.assert_array_equal(cap, [[0.75, 0, 0.5, 1], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"start": "2025-03-30 02:30", "timezone": "Europe/Oslo"}, "skip 2025-03-30 02:30"),
        ({"timezone": "Europe/Olso"}, "did you mean 'Europe/Oslo'"),
        ({"timezone": "../x"}, "not a known time zone"),
        ({"slots": 16_385}, "16,384"),
        ({"slot_minutes": 0}, "above zero"),
    ],
)
def test_an_impossible_horizon_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Horizon(**keys)
