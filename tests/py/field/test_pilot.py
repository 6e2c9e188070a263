import numpy as np
import pytest

from spmds_py import InputError, Pilot, RollingController, load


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
    ("connection", "max_kw", "top_amps"),
    [("1", 11, 48), ("123", 7.4, 10), ("23", 11, 28), ("2", 22, 0), ("1+2", 11, 24)],
)
def test_a_current_is_for_the_cars_own_phases(connection, max_kw, top_amps):
    assert Pilot().on(connection, max_kw).steps(max_kw)[0][-1] == top_amps


CENTRE_TAPPED = """new circuit.c basekv=12.47 bus1=grid
new transformer.t phases=1 windings=3 buses=[grid.1 home.1.0 home.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
new load.l phases=1 bus1=home.1.2 kv=0.24 kw=1
set voltagebases=[12.47 0.208]
calcv
"""


def test_both_halves_of_a_centre_tapped_winding_are_one_phase(tmp_path):
    (tmp_path / "feeder.dss").write_text(CENTRE_TAPPED)
    (tmp_path / "load.csv").write_text("time,load\n08:00,1\n")
    (tmp_path / "fleet.csv").write_text(
        "id,bus,max_kw,energy_kwh,arrival,departure\na,home,7.68,7.68,08:00,09:00\n"
    )
    files = {"feeder": "feeder.dss", "load": "load.csv", "fleet": "fleet.csv"}
    (tmp_path / "scenario.toml").write_text(
        "".join(f'[{section}]\nfile = "{name}"\n' for section, name in files.items())
        + '[horizon]\nstart = "08:00"\nslots = 4\nslot_minutes = 15\n'
    )
    assert RollingController(load(tmp_path), Pilot(volts=240)).step().amps == {"a": 32}
