import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, Scenario, save, solve


def two_days(limit_kw=np.inf):
    horizon = Horizon("2025-06-02 00:00", 8, 360)
    cap = horizon.cap([0, 0, 1440], [720, 360, 1800])
    fleet = Fleet.from_arrays(["a"] * 3, 10, [24, 0, 30], cap, cars=["van", "bike", "van"])
    feeder = Feeder.from_lines(["sub"], ["a"], 0.01, kv=0.4, limit_kw=limit_kw)
    return Scenario.from_shape(feeder, fleet, horizon)


def test_each_stay_gets_its_own_energy_and_the_outputs_have_one_row_a_car(tmp_path):
    result = solve(two_days())
    assert result.scenario.fleet.ids == ("van#1", "bike#1", "van#2")
    np.testing.assert_allclose(result.schedule_kw, [[2, 2, 0, 0, 5, 0, 0, 0], [0] * 8], atol=1e-4)
    assert (result.summary()["chargers"], result.summary()["stays"]) == (2, 3)
    save(result, tmp_path, report=False)
    header, van, bike = (line.split(",") for line in (tmp_path / "schedule.csv").read_text().splitlines())
    assert (header[5], van[0], float(van[5]), bike[0]) == (
        "2025-06-03T00:00",
        "van",
        pytest.approx(5),
        "bike",
    )


def test_a_cars_shortfall_is_summed_over_its_stays():
    result = solve(two_days(limit_kw=1), give_way="energy")
    assert result.shortfall_kwh == {"van": pytest.approx(12 + 24, abs=0.01)}
