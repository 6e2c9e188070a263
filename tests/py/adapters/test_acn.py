import runpy
from datetime import datetime

import numpy as np
import pytest
from acnportal import acnsim

from spmds_py.adapters.acn import SpmdsAlgorithm, _linear_limits
from tests.support import ROOT

# ACN-Sim raises on a pilot that a station does not accept, but only warns of a broken limit.
pytestmark = pytest.mark.filterwarnings("error:Invalid schedule")
example = runpy.run_path(ROOT / "examples" / "acn_day.py")


def test_a_caltech_day_delivers_what_earliest_deadline_first_does_at_a_lower_peak():
    ours, theirs = map(example["simulate"], (SpmdsAlgorithm(), example["earliest_deadline_first"]()))
    assert len(ours.ev_history) >= 50
    assert ours.network.is_feasible(ours.pilot_signals, violation_tolerance=0, relative_tolerance=0)
    assert acnsim.total_energy_delivered(ours) >= 0.99 * acnsim.total_energy_delivered(theirs)
    assert acnsim.aggregate_power(ours).max() < 0.8 * acnsim.aggregate_power(theirs).max()


def simulate(network, algorithm, kwh, departure=12, estimated_departure=None, *, car_kw=20, period=15):
    events = acnsim.EventQueue()
    for station in network.station_ids:
        battery = acnsim.Battery(kwh, 0, car_kw)
        car = acnsim.EV(0, departure, kwh, station, station, battery, estimated_departure)
        events.add_event(acnsim.PluginEvent(0, car))
    simulator = acnsim.Simulator(
        network, algorithm, events, datetime(2025, 3, 3), period=period, verbose=False
    )
    simulator.run()
    return simulator


def test_an_overloaded_transformer_is_filled_and_never_passed():
    network = acnsim.sites.caltech_acn(transformer_cap=60)
    day = simulate(network, SpmdsAlgorithm(), kwh=15)
    assert network.is_feasible(day.pilot_signals, violation_tolerance=0, relative_tolerance=0)
    assert acnsim.aggregate_power(day)[:12].min() > 0.95 * 60


def one_station(evse, limit=40):
    network = acnsim.ChargingNetwork()
    network.register_evse(evse, 250, 0)
    network.add_constraint(acnsim.Current(["only"]), limit, name="breaker")
    return network


@pytest.mark.parametrize(
    "evse", [acnsim.EVSE("only"), acnsim.EVSE("only", max_rate=32), acnsim.DeadbandEVSE("only", 7, 32)]
)
def test_a_continuous_station_gets_no_pilot_under_the_minimum(evse):
    day = simulate(one_station(evse), SpmdsAlgorithm(), kwh=3)
    assert day.pilot_signals[day.pilot_signals > 0].min() >= 6
    assert acnsim.total_energy_delivered(day) == pytest.approx(3, abs=7 * 0.25 / 4 / 2)


def test_charging_avoids_the_other_load():
    algorithm = SpmdsAlgorithm([50] * 6, head_start=0)
    day = simulate(one_station(acnsim.EVSE("only", max_rate=32)), algorithm, kwh=6)
    assert day.pilot_signals[0, :12] == pytest.approx([0] * 6 + [16] * 6, abs=0.3)


def test_a_car_that_overstays_its_estimate_goes_on_charging():
    day = simulate(one_station(acnsim.EVSE("only", max_rate=32)), SpmdsAlgorithm(), 12, estimated_departure=2)
    assert day.pilot_signals[0, :7].tolist() == [32] * 6 + [0]


@pytest.mark.parametrize(
    "evse", [acnsim.FiniteRatesEVSE("only", [0, 32]), acnsim.get_evse_by_type("only", "ClipperCreek")]
)
def test_a_pilot_may_meet_a_limit_exactly(evse):
    day = simulate(one_station(evse, limit=32), SpmdsAlgorithm(), kwh=24)
    assert day.pilot_signals[0, :12].tolist() == [32] * 12


@pytest.mark.parametrize(("top_amps", "car_kw", "kwh"), [(32, 3.3, 20), (np.inf, 7, 40)])
def test_a_car_that_draws_less_than_its_pilot_is_not_left_until_too_late(top_amps, car_kw, kwh):
    network, algorithm = one_station(acnsim.EVSE("only", top_amps), 1000), SpmdsAlgorithm([50] * 26)
    day = simulate(network, algorithm, kwh, departure=40, car_kw=car_kw)
    assert acnsim.total_energy_delivered(day) == pytest.approx(kwh, rel=0.01)
    assert day.charging_rates[0, 26:].sum() > day.charging_rates[0, :26].sum()


def test_a_period_may_be_under_a_minute():
    day = simulate(one_station(acnsim.EVSE("only", max_rate=32)), SpmdsAlgorithm(), 1, 40, period=0.5)
    assert acnsim.total_energy_delivered(day) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("make_site", [acnsim.sites.caltech_acn, acnsim.sites.jpl_acn])
def test_the_linear_limits_imply_the_sites_own_and_give_up_little(make_site):
    network = make_site()
    site = acnsim.Interface(
        acnsim.Simulator(network, None, acnsim.EventQueue(), datetime(2025, 3, 3))
    ).infrastructure_info()
    (matrix, bound), random = _linear_limits(site), np.random.default_rng(0)
    kw = random.random((len(site.phases), 500)) * (
        random.random((len(site.phases), 500)) < random.random(500)
    )
    kw[0] += 1e-3
    kw /= (matrix @ kw / bound[:, None]).max(0)
    currents = np.abs(network.constraint_current(1000 * kw / site.voltages[:, None]))
    loading = (currents / site.constraint_limits[:, None]).max(0)
    assert loading.max() <= 1 + 1e-12
    assert np.median(loading) > 0.995
