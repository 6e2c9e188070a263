import numpy as np
import pytest

from spmds_py import InputError, Pilot


@pytest.mark.parametrize(
    ("max_kw", "top_amps", "least_kw"),
    [(1.4, 6, 1.38), (3.7, 16, 1.38), (7.4, 32, 1.38), (11, 16, 4.14), (22, 32, 4.14), (55, 80, 4.14)],
)
def test_a_rating_means_its_usual_current(max_kw, top_amps, least_kw):
    currents, kw = Pilot().steps(max_kw)
    assert currents.tolist() == [0, *range(6, top_amps + 1)]
    assert kw[1] == pytest.approx(least_kw)
    assert kw[-1] <= max_kw


@pytest.mark.parametrize("pilot", [Pilot(), Pilot(8, 8), Pilot(phases=1), Pilot(0, 0.1, 208, 2)])
def test_no_current_passes_the_rating_or_the_standard(pilot):
    for max_kw in np.geomspace(0.1, 1000, 200):
        currents, kw = pilot.steps(max_kw)
        assert currents.max() <= 80
        assert currents.max() * pilot.kw_per_amp(max_kw) <= 1.02 * max_kw
        assert 0 < kw[-1] <= max_kw


@pytest.mark.parametrize(("pilot", "max_kw"), [(Pilot(), 150), (Pilot(), 1), (Pilot(dc=True), 50)])
def test_a_charger_that_no_current_suits_is_given_a_power(pilot, max_kw):
    currents, kw = pilot.steps(max_kw)
    assert (currents.any(), kw[-1]) == (False, max_kw)


def test_a_current_that_would_pass_the_rating_is_refused():
    with pytest.raises(InputError, match="less than the least current gives"):
        Pilot(dc=False).steps(1)


@pytest.mark.parametrize(
    ("connection", "max_kw", "top_amps"), [("1", 11, 48), ("123", 7.4, 10), ("23", 11, 28), ("2", 22, 0)]
)
def test_a_current_is_for_the_cars_own_phases(connection, max_kw, top_amps):
    assert Pilot().on(connection, max_kw).steps(max_kw)[0][-1] == top_amps
