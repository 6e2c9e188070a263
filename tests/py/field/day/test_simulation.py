import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Fleet, InputError, save_day, simulate
from spmds_py.link.frames import Decoder
from tests import sites
from tests.py.field.day.replay import ROUGH, Replay, roomy
from tests.support import spmds

LINKS = ["can", "rs485", "plc", "ip"]


def small_park(seed=0, bays=4, slots=8, hours=0.25):
    """Two panels under a main fuse, for two hours. They have room for the energy, but not all at once."""
    rng, count, span = np.random.default_rng(seed), 2 * bays, slots * hours
    comes = rng.uniform(0, 0.3 * span, count)
    kwh = rng.uniform(1, 2.5, count) * span
    fleet = sites.cars(rng, 2 + np.arange(count) % 2, (7.4, 11, 22), comes, comes + 0.7 * span, kwh, span)
    base_kw = sites.noisy(rng, [bays * 2, 0, 0], np.ones(slots), 0.2)
    site = sites.unlimited([0, 1, 1], np.full(3, 1e-3), 0.4, base_kw, fleet, v_min_pu=0.9, hours=hours)
    return replace(site, limit_kw=bays * np.array([np.inf, 9, 4.2, 4.2]))


def replayed(site, folder, link, price=None, **options):
    day = simulate(site.scenario(price), link, **options)
    save_day(day, folder, report=False)
    replay = Replay(site, folder).check()
    assert day.limits_met
    assert day.delivered_share == pytest.approx(replay.delivered, abs=1e-4)
    assert day.summary()["min_voltage_pu"] == pytest.approx(replay.voltage_pu)
    assert (day.summary()["max_line_loading"] or 0) == pytest.approx(replay.loading)
    return day, replay


@pytest.mark.parametrize("link", LINKS)
def test_cars_get_their_energy_within_the_limits_and_start_seldom(tmp_path, link):
    site = small_park(LINKS.index(link))
    _, replay = replayed(site, tmp_path, link)
    assert replay.loading > 0.9
    assert replay.delivered > 0.99
    assert replay.least_seconds_between_starts >= 600
    first = site.stay[:, 0].argmin()
    assert replay.kw[first].nonzero()[0][0] - 3600 * site.stay[first, 0] < 25


@pytest.mark.parametrize(
    ("link", "faults", "least"),
    [
        ("plc", ROUGH | {"outages": ["17:40-18:10"]}, 0.9),
        ("rs485", {"garble": 0.3, "reboot": 0.3}, 0.9),
        ("ip", {"latency_ms": 3000, "restarts": ["17:29", "18:14"]}, 0.9),
        ("can", {"latency_ms": 2000, "deadline_ms": 500, "loss": 0.6}, 0.5),
        ("can", ROUGH | {"concentrators": True, "restarts": ["18:00"]}, 0.9),
        ("plc", {"bit_rate": 300}, 0.8),
    ],
)
def test_faults_may_cost_energy_but_pass_no_limit(tmp_path, link, faults, least):
    assert replayed(small_park(5), tmp_path, link, seed=1, **faults)[1].delivered > least


@pytest.mark.parametrize("link", ["rs485", "plc"])
def test_many_chargers_on_a_slow_and_lossy_link_do_not_jam_it(tmp_path, link):
    site = small_park(6, bays=60, slots=4)
    day, replay = replayed(site, tmp_path, link, outages=["17:20-17:25"], **ROUGH)
    assert day.summary()["link_seconds"] < 0.5 * 3600
    assert replay.delivered > 0.9


def test_chargers_that_are_never_heard_draw_nothing(tmp_path):
    assert replayed(small_park(), tmp_path, "can", upload_loss=1)[0].delivered_share == 0


@pytest.mark.parametrize(("slots", "hours"), [(1, 2), (2, 1), (30, 1 / 60)])
def test_slots_may_be_long_or_short(tmp_path, slots, hours):
    site = small_park(2, 2, slots, hours)
    scenario = site.scenario()
    fleet = Fleet.from_arrays(
        scenario.fleet.buses, site.max_kw, site.kwh, site.cap, times=tuple(60 * site.stay.T)
    )
    save_day(simulate(replace(scenario, fleet=fleet), "can"), tmp_path, report=False)
    assert Replay(site, tmp_path).check().delivered > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("family", "link"), [("car_park", "plc"), ("street", "rs485")])
@pytest.mark.parametrize(("faults", "least"), [({}, 0.99), (ROUGH | {"outages": ["22:00-23:00"]}, 0.95)])
def test_a_whole_day_with_a_little_room_to_spare(tmp_path, family, link, faults, least):
    assert replayed(roomy(family, 1), tmp_path, link, **faults)[1].delivered >= least


def test_a_tariff_moves_the_charging_to_the_cheap_slots(tmp_path):
    site, price = small_park(3, 2), np.array([0.4] * 3 + [0.1] * 3 + [0.4] * 2)
    site = replace(site, limit_kw=3 * site.limit_kw)
    cheap, replay = replayed(site, tmp_path, "can", price, objective="cost")
    assert cheap.cost == pytest.approx(replay.kw.sum(0) @ np.repeat(price, 900) / 3600)
    assert cheap.cost < 0.7 * simulate(site.scenario(price), "can").cost
    assert replay.delivered > 0.99


def test_a_dc_charger_is_given_a_power(tmp_path):
    site = small_park(bays=1)
    site = replace(site, max_kw=np.array([150.0, 11]), kwh=np.array([100.0, 5]), limit_kw=site.limit_kw + 90)
    _, replay = replayed(site, tmp_path, "can")
    assert (replay.amps[0].any(), replay.kw[0].max() > 70, replay.delivered > 0.99) == (False, True, True)


def test_the_traffic_above_concentrators_hardly_grows_with_the_fleet():
    days = [
        simulate(small_park(1, bays, 4).scenario(), "can", concentrators=True).summary() for bays in (4, 24)
    ]
    few, many = (day["downlink_bytes"] + day["uplink_bytes"] for day in days)
    assert many < 1.5 * few
    assert days[1]["below_concentrators"]["uplink_bytes"] > 4 * days[0]["below_concentrators"]["uplink_bytes"]


def test_a_fuse_on_each_phase_holds_for_the_cars_on_that_phase(folder):
    (folder / "feeder.csv").write_text("from_bus,to_bus,r_ohm,load_kw,limit_a\ngrid,a,0.02,0,20\n")
    cars = "".join(f"a,7.4,{kwh},08:00,09:00,{phase}\n" for kwh, phase in [(2, 1), (2, 1), (4, 2)])
    (folder / "fleet.csv").write_text("bus,max_kw,energy_kwh,arrival,departure,phase\n" + cars)
    day = simulate(folder, "can")
    amps = np.zeros(3)
    for _, charger, own, _ in day.setpoints[np.lexsort((day.changes_kw, day.setpoints[:, 0]))]:
        amps[int(charger)] = own
        assert max(amps[0] + amps[1], amps[2]) <= 20
    assert (day.limits_met, day.delivered_share > 0.98) == (True, True)


def test_a_base_load_past_a_limit_is_reported():
    site = small_park(bays=1, slots=2)
    day = simulate(replace(site, limit_kw=site.limit_kw / 10).scenario(), "can")
    assert (day.limits_met, day.summary()["unmet"], day.delivered_share) == (False, ["line"], 0)
    assert "the base load alone" in repr(day)


@pytest.mark.slow
def test_machine_code_gives_the_same_currents_and_frames():
    scenario = small_park(bays=1, slots=3).scenario()
    host, chip = (simulate(scenario, "can", mcu=mcu, capture=True, **ROUGH) for mcu in (None, "cortex-m4"))
    assert len(host.setpoints) > 3
    assert (chip.setpoints.tolist(), chip.site.capture) == (host.setpoints.tolist(), host.site.capture)


SCENARIO = """
[feeder]
file = "feeder.csv"
kv = 0.4
[fleet]
file = "fleet.csv"
[horizon]
start = "08:00"
slots = 2
slot_minutes = 30
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "feeder.csv").write_text("from_bus,to_bus,r_ohm,load_kw,limit_kw\ngrid,<b>,0.001,1,20\n")
    cars = "=1+1,<b>,11,1.5,08:07,08:17\nvan,<b>,11,2,08:00,08:20\nvan,<b>,11,2,08:35,09:00\n"
    (tmp_path / "fleet.csv").write_text("id,bus,max_kw,energy_kwh,arrival,departure\n" + cars)
    return tmp_path


def test_the_command_writes_what_it_prints(folder):
    out, capture = folder / "out", folder / "frames.csv"
    done = spmds("simulate", folder, "--link", "rs485", "--out", out, "--capture", capture, "--json")
    summary = json.loads(done.stdout)
    assert (done.returncode, summary) == (0, json.loads((out / "summary.json").read_text()))
    assert summary["delivered_share"] > 0.99

    rows = list(csv.DictReader((out / "setpoints.csv").read_text().splitlines()))
    short = [int(row["seconds"]) for row in rows if row["id"] == "'=1+1"]
    assert {row["id"] for row in rows} == {"'=1+1", "van"}
    assert 7 * 60 <= short[0] < 8 * 60 < short[-1] <= 17 * 60

    frames = list(csv.DictReader(capture.read_text().splitlines()))
    for direction in ("down", "up"):
        data = [bytes.fromhex(frame["bytes"]) for frame in frames if frame["direction"] == direction]
        assert len(Decoder().feed(b"".join(data))) == len(data)
        assert sum(map(len, data)) == summary[f"{direction}link_bytes"]
    gaps = np.diff([float(frame["seconds"]) for frame in frames])
    assert (gaps >= np.array([len(frame["bytes"]) / 2 * 11 / 19200 for frame in frames[:-1]]) - 1e-6).all()

    page = (out / "report.html").read_text()
    assert all(f'data-file="{name}.png"' in page for name in ("load", "lines", "voltage", "currents", "link"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"outages": ["08:10"]}, "outage '08:10': expected two clock times"),
        ({"outages": ["08:10-soon"]}, "outage '08:10-soon'"),
        ({"outages": ["12:00-13:00"]}, "outside the horizon, which runs from 08:00 to 09:00"),
        ({"restarts": ["07:00"]}, "restart '07:00': it is outside"),
        ({"link": "wifi"}, "link: 'wifi' is not one of"),
        ({"loss": 2}, "faults loss"),
        ({"max_rows": 70_000}, "max_rows: an agent has room for at most"),
    ],
)
def test_misuse_is_named(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(folder, **options)


def test_a_capture_does_not_replace_the_setpoints(folder, tmp_path):
    out = tmp_path / "day"
    result = spmds("simulate", folder, "--out", out, "--capture", out / "setpoints.csv")
    assert (result.returncode, out.exists()) == (2, False)
    assert "name another file" in result.stderr


def test_a_link_is_busy_for_no_longer_than_the_day(folder):
    summary = simulate(folder, "plc", bit_rate=1).summary()
    assert 0.99 < summary["link_seconds"] / summary["simulated_seconds"] <= 1 + 1e-9
