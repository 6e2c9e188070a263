"""The energy that OCPP's rules cost on car parks and streets, with the profiles replayed minute by minute."""

import numpy as np
import pytest

from bench.timing import measure
from spmds_py import solve, to_ocpp
from tests.py.ocpp.replay import make, replay

SEEDS = range(10, 18)


def tight(kind, seed):
    """The site with 3 % more room than the least that has a schedule, and that schedule."""
    low, high = 0.2, 1.0
    for _ in range(7):
        room = (low + high) / 2
        low, high = (
            (low, room)
            if solve(make(kind, seed, room).scenario(), max_rounds=300).limits_met
            else (room, high)
        )
    site = make(kind, seed, 1.03 * high)
    return site, solve(site.scenario(), give_way="energy")


def losses(kind):
    results = [tight(kind, seed) for seed in SEEDS]
    shares = {
        periods: [
            replay(site, to_ocpp(result, max_periods=periods).requests.values()).sum() / site.kwh.sum()
            for site, result in results
        ]
        for periods in (24, 6, 3)
    }
    return {
        "sites": len(SEEDS),
        "lost": [[periods, np.mean(lost), max(lost)] for periods, lost in shares.items()],
    }


@pytest.mark.parametrize("kind", ["car park", "street"])
def test_energy_lost_to_charging_profiles(benchmark, kind):
    (_, _, worst), *_ = measure(benchmark, losses, kind)["lost"]
    assert worst < 0.02
