"""The energy that OCPP's rules cost on car parks and streets, with the profiles replayed minute by minute."""

import numpy as np
import pytest

from bench.timing import measure
from spmds_py import solve, to_ocpp
from tests.py.ocpp.replay import make, replay

SEEDS = range(10, 18)


def losses(kind):
    results = [
        (site, solve(site.scenario(), give_way="energy")) for site in (make(kind, seed) for seed in SEEDS)
    ]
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
