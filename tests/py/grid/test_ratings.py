from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, Scenario, solve
from spmds_py.grid.ratings import limits_kw, rated


def site(kvar, limit_kw=np.inf, energy_kwh=0.0):
    line = Feeder.from_lines(["sub"], ["a"], 1e-4, 0, 0, 50, kv=0.4, limit_kw=limit_kw)
    fleet = Fleet.from_arrays(["a"], 200, energy_kwh, np.ones(len(kvar)))
    return Scenario(
        rated(line, np.array([100.0])), fleet, Horizon("0:00", len(kvar), 60), 0, [[0] * len(kvar), kvar]
    )


def test_a_rating_leaves_room_for_each_slots_own_kvar():
    result = solve(site([0, 60, -80], energy_kwh=239.9))
    np.testing.assert_allclose(result.schedule_kw[0], [99.9, 80, 60], atol=0.01)
    assert result.limits_met
    assert not solve(site([0, 60, -80], energy_kwh=241)).limits_met


def test_a_limit_in_kw_holds_beside_the_rating():
    assert limits_kw(site([0, 60], limit_kw=90))[1].tolist() == [90, 80]


def test_a_limit_that_was_replaced_stands_alone():
    scenario = site([0, 60])
    changed = replace(scenario, feeder=replace(scenario.feeder, limit_kw=np.array([np.inf, 150])))
    assert limits_kw(changed)[1].tolist() == [150, 150]


def test_a_rating_that_the_kvar_alone_breaks_is_not_called_met():
    result = solve(site([0, 120]))
    assert (result.unmet, result.max_line_loading) == (("line",), pytest.approx(1.2))
