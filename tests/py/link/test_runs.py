"""Whole solves over real frames, held to the central optimum and to the schedules that the agents hold."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from spmds_core.charger.wire import Kind
from spmds_py import InputError, load, solve
from spmds_py.engine.chargers.host import holding
from spmds_py.engine.chargers.link import Link, Traffic
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.protocol import Broadcast, Question, Step, Terms
from spmds_py.link.far_end import Wiring
from spmds_py.link.frames import Decoder
from spmds_py.link.media import MEDIA
from spmds_py.model import Faults
from tests.support import assert_valid, case, objective_error, regrouped, spmds

SLOW = pytest.mark.slow
EVERY_FAULT = {"loss": 0.2, "upload_loss": 0.2, "garble": 0.05, "reboot": 0.002}


def every(step, name="ieee13", times=1):
    return regrouped(load(case(name)), step, times)


def total_bytes(result):
    return result.traffic.downlink_bytes + result.traffic.uplink_bytes


def assert_optimal(result, scenario):
    assert (result.status, result.limits_met) == ("optimal", True)
    assert result.objective_kw2 == pytest.approx(
        solve(scenario, "active", tolerance=1e-7).objective_kw2, rel=1e-5
    )
    assert_valid(result)


@pytest.mark.parametrize(("concentrators", "most_bytes"), [(False, 500_000), (True, 131_000)])
def test_ieee123_is_proved_optimal_over_can_within_its_budget(concentrators, most_bytes):
    result = solve(case("ieee123"), "active", link="can", concentrators=concentrators, capture=True)
    assert (result.status, result.limits_met) == ("optimal", True)
    assert objective_error(result, "ieee123") <= result.gap_bound <= 1e-5
    assert result.rounds <= 20
    assert total_bytes(result) == sum(len(data) for *_, data in result.link.capture.frames) <= most_bytes
    assert_valid(result)


@SLOW
def test_ten_times_the_fleet_is_no_more_traffic_above_concentrators():
    few, many = (
        solve(every(10, times=times), "active", link="can", concentrators=True, rho=0) for times in (1, 10)
    )
    assert few.status == many.status == "optimal"
    assert total_bytes(many) <= 1.2 * total_bytes(few)
    assert many.link.below.uplink_bytes > 8 * few.link.below.uplink_bytes


@pytest.mark.parametrize("concentrators", [False, pytest.param(True, marks=SLOW)])
@pytest.mark.parametrize(
    "link", ["can", *(pytest.param(name, marks=SLOW) for name in ("rs485", "plc", "ip"))]
)
def test_the_optimum_is_reached_through_every_fault(link, concentrators):
    scenario = every(20)
    result = solve(scenario, "active", link=link, concentrators=concentrators, seed=3, **EVERY_FAULT)
    assert_optimal(result, scenario)
    assert min(result.traffic.lost_broadcasts, result.traffic.lost_uploads, result.traffic.garbled) > 0


@pytest.mark.parametrize("options", [{"max_rows": 0}, {"latency_ms": 99, "deadline_ms": 400}], ids=str)
def test_other_settings_reach_it_too(options):
    scenario = every(20)
    assert_optimal(solve(scenario, "active", link="ip", **options), scenario)


@pytest.mark.parametrize("method", ["spmds", "spds", "rpds"])
def test_the_papers_methods_take_the_same_path_as_without_frames(method):
    framed, plain = (solve(every(20), method, link=link, max_rounds=30) for link in ("can", None))
    assert framed.total_kw == pytest.approx(plain.total_kw, rel=2e-3)
    assert_valid(framed)


@pytest.mark.parametrize("concentrators", [False, True])
@pytest.mark.parametrize("method", ["spmds", "active"])
def test_every_car_ends_with_its_energy_though_it_rebooted_in_the_last_round(method, concentrators):
    result = solve(
        every(20), method, link="can", concentrators=concentrators, max_rounds=3, loss=0.5, reboot=0.5
    )
    assert_valid(result)


def test_a_whole_fleet_joins_though_half_of_all_frames_are_lost():
    assert_valid(solve("ieee13", "spmds", link="can", max_rounds=1, loss=0.5, upload_loss=0.5))


def test_a_large_base_load_does_not_drown_the_prices_digits():
    scenario = every(20)
    at_source = np.zeros_like(scenario.base_kw)
    at_source[0] = 30 * scenario.base_kw.sum(0)
    scenario = replace(scenario, base_kw=scenario.base_kw + at_source)
    assert_optimal(solve(scenario, "active", link="can", max_rounds=200), scenario)


def test_energy_gives_way_as_it_does_without_frames():
    scenario = every(30, "ieee123-overloaded").with_options(method="active", give_way="energy")
    result = solve(scenario, link="can")
    assert (result.status, result.unmet) == ("infeasible", ("energy",))
    assert result.shortfall_kwh == pytest.approx(solve(scenario).shortfall_kwh, rel=0.01)


@pytest.mark.parametrize("concentrators", [False, True])
def test_findings_and_the_census_are_true_of_the_agents(concentrators):
    scenario = every(7, "ieee123-mixed")
    sessions, random = Sessions.of(scenario), np.random.default_rng(0)
    wiring = Wiring(MEDIA["can"], Faults(loss=0.3, upload_loss=0.3), concentrators=concentrators)
    fleet, census = wiring.reach(sessions, Terms("active", 4, 1.0, False), Traffic()), sessions.census()
    buses, heard = np.flatnonzero(census.chargers), fleet.collector
    power_kw, need_kw = heard.sums(Kind.CENSUS)
    assert (power_kw, need_kw.sum()) == (pytest.approx(census.power_kw[buses]), pytest.approx(census.need_kw))
    assert (
        np.abs(heard.power_kw(Kind.CENSUS) - census.plugged_kw[buses])
        <= 1e-4 + concentrators * power_kw[:, None] / 15
    ).all()

    for _ in range(3):
        broadcast = Broadcast.by_bus(random.uniform(0, 900, census.plugged_kw.shape), census, Step(3000.0))
        fleet.exchange(broadcast)
    found = fleet.assess(question := Question(broadcast, 1.0, 0.0, 3))
    true = Link(holding(sessions, fleet.rates()), sessions, Traffic()).assess(question)
    assert (found.regret, found.squares) == pytest.approx((true.regret, true.squares), rel=1e-6)
    assert (np.abs(found.load_kw - true.load_kw) <= 2**-18 * census.power_kw[:, None]).all()


def test_machine_code_sends_the_same_frames():
    host, chip = (
        solve(every(60), "active", link="rs485", capture=True, mcu=mcu, max_rounds=4, **EVERY_FAULT)
        for mcu in (None, "cortex-m4,ram=1536")
    )
    assert host.link.capture.frames == chip.link.capture.frames


def test_time_on_a_shared_link_is_the_sum_of_its_frames():
    result = solve(every(20), "active", link="plc")
    assert result.traffic.simulated_seconds == pytest.approx(8 * total_bytes(result) / 5000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "usb"}, "link: 'usb'"),
        ({"capture": True}, "capture: name a link"),
        ({"link": "can", "method": "central"}, "has no rounds"),
        ({"link": "can", "loss": 1}, "25 stations could not join"),
        ({"link": "can", "method": "spds", "alpha": list(np.linspace(1e-6, 2e-6, 25))}, "one step for all"),
    ],
)
def test_what_cannot_go_over_a_link_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(every(20), **options)


def test_the_command_writes_every_frame_and_spares_a_users_file(tmp_path):
    arguments = "run", "ieee13", "--method=active", "--link=can", "--json", "--capture"
    summary = json.loads(spmds(*arguments, tmp_path / "frames.csv").stdout)
    rows = list(csv.DictReader((tmp_path / "frames.csv").read_text().splitlines()))
    for direction in ("down", "up"):
        frames = [bytes.fromhex(row["bytes"]) for row in rows if row["direction"] == direction]
        assert len(Decoder().feed(b"".join(frames))) == len(frames)
        assert sum(map(len, frames)) == summary[f"{direction}link_bytes"]
    assert 0 < float(rows[-1]["seconds"]) < summary["simulated_seconds"]

    (tmp_path / "mine.csv").write_text("mine")
    assert spmds(*arguments, tmp_path / "mine.csv").returncode == 2
    assert (tmp_path / "mine.csv").read_text() == "mine"
