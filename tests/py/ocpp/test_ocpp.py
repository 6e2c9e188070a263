"""Charging profiles, checked by the `ocpp` package's schemas and replayed without the code that made them."""

import asyncio
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from ocpp.messages import Call, validate_payload

from spmds_py import Horizon, InputError, Pilot, solve, to_ocpp
from spmds_py.cli import main
from spmds_py.ocpp.periods import Stay
from tests.py.ocpp.replay import KV, SLOTS, START, Site, make, permitted_kw, replay, schedule_of


def solved(site, **cars):
    return solve(site.scenario(**cars), give_way="energy", max_rounds=200)


def one_line(limit_kw, max_kw, kwh, stay, r_ohm=1e-4, v_min=0.9):
    cars = np.ones(len(max_kw), int), np.array(max_kw, float), np.array(kwh, float), np.array(stay)
    return Site(np.array([0]), np.array([r_ohm]), np.array([limit_kw]), v_min, np.zeros((1, SLOTS)), *cars)


def periods_of(request):
    return schedule_of(request)["chargingSchedulePeriod"]


def assert_legal(profiles, most):
    async def validate():
        for request in profiles.requests.values():
            await validate_payload(
                Call("1", "SetChargingProfile", json.loads(json.dumps(request))), profiles.version
            )

    asyncio.run(validate())
    for request in profiles.requests.values():
        starts = [period["startPeriod"] for period in periods_of(request)]
        assert (starts[0], sorted(set(starts))) == (0, starts)
        assert len(starts) <= profiles.most_periods <= most
        for limit in (period["limit"] for period in periods_of(request)):
            assert len(repr(limit).partition(".")[2]) == 1
            assert limit == 0 or 6 <= limit <= 80 or schedule_of(request)["chargingRateUnit"] == "W"


@pytest.mark.parametrize("kind", ["car park", "street"])
@pytest.mark.parametrize(
    ("seed", "version", "most", "room", "least_share"),
    [
        (0, "1.6", 24, 1.0, 0.99),
        (1, "2.0.1", 5, 1.0, 0.98),
        (2, "1.6", 3, 1.3, 0.98),
        (3, "2.0.1", 1, 1.0, 0.2),
        (4, "1.6", 24, 0.5, 0.5),
    ],
)
def test_profiles_are_legal_hold_the_limits_and_say_what_they_lose(
    kind, seed, version, most, room, least_share
):
    result = solved(site := make(kind, seed, room))
    profiles = to_ocpp(result, version, max_periods=most)
    assert_legal(profiles, most)
    lacking = replay(site, profiles.requests.values())
    assert [profiles.shortfall_kwh.get(car, 0) for car in profiles.requests] == pytest.approx(
        lacking, abs=1e-4
    )
    assert profiles.lost_kwh == pytest.approx(
        max(lacking.sum() - sum(result.shortfall_kwh.values()), 0), abs=1e-3
    )
    assert 1 - lacking.sum() / site.kwh.sum() >= least_share


def test_with_room_the_load_stays_near_the_plan():
    result = solved(site := make("car park", 5, room=3))
    ceiling = np.array([permitted_kw(request) for request in to_ocpp(result).requests.values()])
    load, plan = (ceiling * site.plugged).sum(0).reshape(SLOTS, -1).mean(1), result.node_kw.sum(0)
    assert np.sqrt(np.mean((load - plan) ** 2)) < 0.1 * plan.mean()


def test_a_car_that_is_there_for_part_of_a_slot_counts_at_its_limit_and_not_its_mean():
    result = solved(site := one_line(4.6, [7.4], [0.6], [[10, 15]]))
    assert result.limits_met
    profiles = to_ocpp(result)
    assert [(period["startPeriod"], period["limit"]) for period in periods_of(profiles.requests["ev1"])] == [
        (0, 20),
        (900, 0),
    ]
    assert profiles.lost_kwh == pytest.approx(0.6 - 4.6 * 5 / 60)
    replay(site, profiles.requests.values())


def test_cars_take_turns_at_room_for_one():
    site = one_line(1.5, [7.4] * 4, [4] * 4, [[0, 840]] * 4)
    profiles = to_ocpp(solved(site), max_periods=6)
    assert replay(site, profiles.requests.values()) == pytest.approx([0] * 4, abs=1e-4)


def test_each_charger_has_its_own_phases_and_a_dc_one_gets_watts():
    site = one_line(500, [7.4, 11, 150, 1.0], [100, 150, 200, 0], [[0, 840]] * 4)
    profiles = to_ocpp(solved(site), "2.0.1")
    assert_legal(profiles, 24)
    kinds = [
        (
            schedule_of(request)["chargingRateUnit"],
            {period.get("numberPhases") for period in periods_of(request)},
        )
        for request in profiles.requests.values()
    ]
    assert kinds == [("A", {1}), ("A", {3}), ("W", {None}), ("W", {None})]
    assert replay(site, profiles.requests.values()).max() < 1e-3


def test_a_cars_stated_phases_outrank_its_power():
    site = one_line(500, [7.0, 11, 150], [20, 20, 20], [[0, 840]] * 3)
    requests = to_ocpp(solved(site, phase=["123", "2", "123"])).requests
    assert [periods_of(request)[0].get("numberPhases") for request in requests.values()] == [3, 1, None]


def test_a_current_from_line_to_line_is_counted_at_the_voltage_between_them():
    site = one_line(6, [11], [100], [[0, 840]])
    (request,) = to_ocpp(solved(site, phase=["12"])).requests.values()
    assert 5 < max(period["limit"] for period in periods_of(request)) * 0.23 * 3**0.5 <= 6


def test_whole_amperes_can_be_asked_for():
    requests = to_ocpp(solved(make("street", 6)), pilot=Pilot(min_amps=8)).requests.values()
    assert {period["limit"] for request in requests for period in periods_of(request)} <= {0, *range(8, 33)}


def test_a_car_with_several_stays_has_one_profile_for_each_charger():
    site = one_line(8, [7.4, 7.4, 11], [10, 12, 9], [[5, 200], [320, 500], [600, 700]])
    profiles = to_ocpp(result := solved(site, cars=["van"] * 3), max_periods=6)
    assert_legal(profiles, 6)
    slow, fast = (permitted_kw(profiles.requests[name]) for name in ("van#1", "van#3"))
    assert ((np.array([slow, slow, fast]) * site.plugged).sum(1) / 60 >= site.kwh - 1e-4).all()
    assert (slow + fast).max() <= 8
    with pytest.raises(InputError, match="1 is too few for 'van#1', which has 2 stays"):
        to_ocpp(result, max_periods=1)


def test_with_tighten_ac_the_ceilings_hold_the_ac_voltage():
    site = one_line(np.inf, [11] * 3, [95] * 3, [[0, 840]] * 3, r_ohm=0.75)

    def lowest(**options):
        requests = to_ocpp(solve(site.scenario(), give_way="energy", **options)).requests.values()
        kw = sum(map(permitted_kw, requests)).max()
        return (1 + np.sqrt(1 - 4 * 0.75 * kw / (1000 * KV**2))) / 2

    assert lowest() < 0.9 - 1e-5 <= lowest(tighten_ac=True) < 0.903


def test_single_phase_cars_hold_their_own_phases_voltage():
    site = one_line(np.inf, [7.4] * 3, [85] * 3, [[0, 840]] * 3, r_ohm=0.5)
    requests = to_ocpp(solved(site, phase=["1", "1", "2"])).requests.values()
    first, second, _ = map(permitted_kw, requests)
    # One phase alone has a third of the base power. Limits that are safe to grant by keep a margin.
    assert 0.9 - 1e-5 <= (1 + np.sqrt(1 - 4 * 0.5 * 3 * (first + second).max() / (1000 * KV**2))) / 2 < 0.92


def test_the_periods_are_the_best_that_trying_every_profile_finds():
    random, steps = np.random.default_rng(1), np.array([0.0, 3, 4, 5])
    every = np.array(list(itertools.product(steps, repeat=6)))
    for _ in range(20):
        free, periods = random.uniform(2, 7, 6), random.integers(1, 5)
        legal = every[(every <= free).all(1) & (np.count_nonzero(np.diff(every), axis=1) < periods)]
        limit = Stay(steps, 5, np.ones(6), 30, periods, slice(0, 6)).fit(random.uniform(0, 5, 6), free)
        assert limit.tolist() in legal.tolist()
        assert limit.sum() == legal.sum(1).max()


@pytest.mark.parametrize(
    ("horizon", "start", "utc"),
    [
        (Horizon("2025-07-01 19:00", SLOTS, timezone="Europe/Oslo"), None, "2025-07-01T17:00:00Z"),
        (Horizon("19:00", SLOTS, timezone="Europe/Oslo"), "2025-01-01 19:00", "2025-01-01T18:00:00Z"),
        (Horizon("19:00", SLOTS), "2025-01-01T19:00-08:00", "2025-01-02T03:00:00Z"),
    ],
)
def test_times_are_in_utc(horizon, start, utc):
    result = solve(replace(one_line(9, [7.4], [9], [[0, 840]]).scenario(), horizon=horizon))
    assert schedule_of(to_ocpp(result, start=start).requests["ev1"])["startSchedule"] == utc


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give a start such as"),
        (["--start", "2025-01-13T19:00"], "needs a UTC offset"),
        (["--start", "tonight"], "'tonight' is not a date"),
        (["--start", START, "--step-amps", "0.25"], "multiples of 0.1"),
        (["--start", START, "--max-periods", "0"], "--max-periods"),
    ],
)
def test_bad_input_is_named(arguments, words):
    done = CliRunner().invoke(main, ["ocpp", "ieee13", "--method", "active", *arguments])
    assert (done.exit_code, words in done.stderr) == (2, True)


def test_the_command_writes_what_it_prints_and_exits_3_when_a_car_is_short(tmp_path):
    (tmp_path / "feeder.csv").write_text("from_bus,to_bus,r_ohm,limit_kw\na,b,0.001,4.6\n")
    (tmp_path / "fleet.csv").write_text(
        "id,bus,max_kw,energy_kwh,arrival,departure\nvan,b,7.4,0.6,19:10,19:15\n"
    )
    (tmp_path / "scenario.toml").write_text(
        '[feeder]\nfile = "feeder.csv"\nkv = 0.4\n[fleet]\nfile = "fleet.csv"\n'
    )
    words = ["ocpp", str(tmp_path), "--start", START, "--out", str(tmp_path)]
    plain, printed = (CliRunner().invoke(main, words + more) for more in ([], ["--json"]))
    assert (plain.exit_code, printed.exit_code) == (3, 3)
    assert "0.2 kWh less than the schedule gives, 36.11% of the need" in plain.stdout
    assert json.loads(printed.stdout) == json.loads((tmp_path / "ocpp.json").read_text())
