"""Simulated days on each link, with and without faults, judged by a replay of their `setpoints.csv`."""

from time import process_time

import pytest

from bench.timing import measure
from spmds_py import save_day, simulate
from tests.py.field.day.replay import ROUGH, Replay, roomy

LINKS = ["can", "rs485", "plc", "ip"]


def days(link, folder):
    """Each link has its own car park and street. The outage falls when their cars are charging most."""
    figures, seed = {}, 200 + LINKS.index(link)
    for family, outage in [("car_park", "21:00-22:00"), ("street", "02:00-03:00")]:
        site = roomy(family, seed)
        for name, faults in [("sound", {}), ("rough", ROUGH | {"outages": [outage], "seed": seed})]:
            started = process_time()
            day = simulate(site.scenario(), link, **faults)
            seconds, summary = process_time() - started, day.summary()
            save_day(day, folder, report=False)
            figures[f"{family}-{name}"] = {
                "cars": len(site.bus),
                "delivered": float(Replay(site, folder).check().delivered),
                "bytes": summary["downlink_bytes"] + summary["uplink_bytes"],
                "link_seconds": summary["link_seconds"],
                "seconds": seconds,
            }
    return figures


@pytest.mark.parametrize("link", LINKS)
def test_a_simulated_day_delivers_the_energy(benchmark, tmp_path, link):
    for name, figures in measure(benchmark, days, link, tmp_path).items():
        assert figures["delivered"] >= (0.95 if name.endswith("rough") else 0.99)
