"""A solve's bytes and time on each link, beside collecting the sessions and solving centrally."""

import struct

import numpy as np
import pytest

from spmds_py import load, solve
from spmds_py.link.frames import Join, Poll, Welcome, encode, seal
from spmds_py.link.media import MEDIA
from tests.support import regrouped

PAPER_ROUNDS = 25  # neither method has stopped by then


def figures(result):
    traffic = result.traffic
    return {
        "rounds": result.rounds,
        "down": traffic.downlink_bytes,
        "up": traffic.uplink_bytes,
        "seconds": traffic.simulated_seconds,
    }


def collected(scenario, rates, medium):
    """Five frames for each charger: join, welcome, its session, its schedule, and an acknowledgement."""
    fleet, sent, busy = scenario.fleet, {"down": 0, "up": 0}, []
    for car, own in enumerate(rates):
        address = struct.pack("<BH", 15, car)
        session = struct.pack("<ffII", fleet.max_kw[car], fleet.energy_kwh[car], 0, 13 * 3_600_000)
        up = [
            encode(Join(car, 1, 0, fleet.max_kw[car], 60, 320, len(own), 0, 1)),
            seal(address + session),
            seal(address),
        ]
        down = [
            encode(Welcome(0, car, 1, 0, 0)),
            seal(address + np.rint(0xFFFF * own).astype("<u2").tobytes()),
        ]
        down += [encode(Poll(car))] * len(up) * medium.polled
        sent["up"] += sum(map(len, up))
        sent["down"] += sum(map(len, down))
        busy.append(sum(medium.seconds(len(data)) + medium.turnaround_seconds for data in up + down))
    return sent | {"rounds": 1, "seconds": (sum if medium.shared else max)(busy) + 5 * medium.latency_seconds}


@pytest.fixture(scope="module")
def central():
    solve("ieee13", "central")
    return solve("ieee123", "central")


@pytest.mark.parametrize("link", MEDIA)
def test_planning_beside_collecting(benchmark, central, link):
    direct = benchmark.pedantic(solve, ("ieee123", "active"), {"link": link}, rounds=1)
    summed = solve("ieee123", "active", link=link, concentrators=True)
    rival = collected(central.scenario, central.rates, MEDIA[link])
    rival |= {"seconds": rival["seconds"] + central.solve_seconds, "solve_seconds": central.solve_seconds}
    benchmark.extra_info.update(direct=figures(direct), concentrators=figures(summed), central=rival)
    assert direct.status == summed.status == "optimal"


def test_a_tenfold_fleet_above_concentrators(benchmark):
    options = {"method": "active", "link": "can", "concentrators": True}
    few = figures(solve("ieee123", **options))
    result = benchmark.pedantic(solve, (regrouped(load("ieee123"), split=10),), options, rounds=1)
    many, rival = figures(result), collected(result.scenario, result.rates, MEDIA["can"])
    growth = (many["down"] + many["up"]) / (few["down"] + few["up"])
    benchmark.extra_info.update(
        many,
        growth=growth,
        below=result.summary()["bytes_below_concentrators"],
        central_bytes=rival["down"] + rival["up"],
        central_seconds=rival["seconds"],
    )
    assert result.status == "optimal"
    assert growth <= 1.2


@pytest.mark.parametrize("method", ["spds", "spmds"])
def test_full_against_reduced(benchmark, method):
    scenario = load("ieee123").with_options(method=method, max_rounds=PAPER_ROUNDS)
    result = benchmark.pedantic(solve, (scenario,), {"link": "can"}, rounds=1)
    benchmark.extra_info.update(
        figures(result),
        rows=result.traffic.most_rows,
        plc_seconds=solve(scenario, link="plc").traffic.simulated_seconds,
        dense_down=solve(scenario).downlink_bytes,
    )
    assert result.rounds == PAPER_ROUNDS
