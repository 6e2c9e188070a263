import runpy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import spmds_py
from spmds_py import Feeder, Fleet, Horizon, InputError, Pilot, RollingController, Scenario
from tests.random_scenarios import paths, random_scenario, squared_voltage
from tests.support import ROOT, case, expected


class Night:
    """A whole horizon under the controller, judged from its set-points alone."""

    def __init__(self, scenario, **options):
        controller, fleet = RollingController(scenario, **options), scenario.fleet
        self.scenario, self.points = scenario, [controller.step() for _ in range(scenario.horizon.slots)]
        self.amps = np.array([[points.amps.get(name, 0) for points in self.points] for name in fleet.ids])
        kw_per_amp = np.where(fleet.max_kw > 7.4, 0.69, 0.23)
        at_once_kw = np.minimum(self.amps * kw_per_amp[:, None], fleet.max_kw[:, None])
        kw = at_once_kw * fleet.cap
        self.load_kw, self.peak_kw = scenario.base_kw.copy(), scenario.base_kw.copy()
        np.add.at(self.load_kw, scenario.node, kw)
        np.add.at(self.peak_kw, scenario.node, at_once_kw)
        self.voltage_pu = np.sqrt(squared_voltage(scenario.feeder, self.peak_kw, scenario.base_kvar))
        wanted_kw = fleet.energy_kwh / fleet.efficiency / scenario.horizon.slot_hours
        self.slots_short_at_6_amps = (wanted_kw - kw.sum(1)) / (6 * kw_per_amp)
        self.rounds = sum(points.rounds for points in self.points)


@cache
def mixed(**options):
    return Night(spmds_py.load(case("ieee123-mixed")), **options)


@pytest.mark.parametrize("options", [{}, {"warm": False}, {"bookings": "on arrival"}])
def test_every_car_gets_its_energy_on_real_set_points_within_the_voltage_limit(options):
    night = mixed(**options)
    assert set(night.amps.flat) <= {0, *range(6, 33)}
    assert not night.amps[night.scenario.fleet.cap == 0].any()
    assert np.abs(night.slots_short_at_6_amps).max() <= 1
    assert night.voltage_pu.min() >= night.scenario.feeder.v_min_pu - 1e-5
    assert all(points.limits_met for points in night.points)


def test_chargers_take_turns_so_that_the_total_stays_at_the_optimum():
    # At first the voltage limit binds on cars that have only just come, and a slot's mean cannot reach it.
    assert mixed().load_kw.sum(0)[4:] == pytest.approx(expected("ieee123-mixed")["total_kw"][4:], rel=0.01)


def test_the_warm_start_saves_most_rounds():
    assert mixed().rounds < mixed(warm=False).rounds / 3


def test_rounding_does_not_squander_limits_that_bind_on_many_laterals():
    night = Night(spmds_py.load(case("laterals")))
    assert night.slots_short_at_6_amps.max() <= 1
    assert night.voltage_pu.min() >= night.scenario.feeder.v_min_pu - 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_set_points_pass_no_limit_even_from_a_plan_that_ran_out_of_rounds(seed):
    scenario = random_scenario(seed)
    kept = np.s_[:, : min(scenario.horizon.slots, 24)]
    fleet, horizon = scenario.fleet, replace(scenario.horizon, slots=kept[1].stop)
    kwh = 0.7 * fleet.cap[kept].sum(1) * fleet.max_kw * horizon.slot_hours
    fleet = Fleet.from_arrays(fleet.buses, fleet.max_kw, kwh, fleet.cap[kept])
    scenario = Scenario(scenario.feeder, fleet, horizon, scenario.base_kw[kept], scenario.base_kvar[kept])
    night, feeder = Night(scenario, max_rounds=3), scenario.feeder
    idle_pu = np.sqrt(squared_voltage(feeder, scenario.base_kw, scenario.base_kvar))
    flows, idle_flows = (paths(feeder.parent).T @ kw for kw in (night.peak_kw, scenario.base_kw))
    assert night.amps.any()
    assert (night.voltage_pu >= np.minimum(feeder.v_min_pu, idle_pu) - 1e-5).all()
    assert (flows <= np.maximum(feeder.limit_kw[:, None], idle_flows) * (1 + 1e-5) + 1e-9).all()


def street(limit_kw=np.inf):
    """Eight hours from 22:00 behind one line, with 2 kW of base load."""
    feeder = Feeder.from_lines(["grid"], ["house"], 0.01, load_kw=2, kv=0.4, limit_kw=limit_kw)
    return Scenario.from_shape(
        feeder, Fleet.from_arrays(["house"], 7.4, 0, np.ones(8)), Horizon("22:00", 8, 60)
    )


def with_car(scenario=None, options=None, **car):
    controller = RollingController(scenario or street(), bookings="none", **options or {})
    controller.arrive("a", **{"bus": "house", "max_kw": 7.4, "energy_kwh": 18.4, "departure": "06:00"} | car)
    return controller


def amps(controller, slots):
    return [controller.step().amps.get("a") for _ in range(slots)]


def test_cars_too_small_for_the_minimum_take_turns():
    controller = RollingController(street(), bookings="none")
    for name in "abcd":
        controller.arrive(name, bus="house", max_kw=7.4, energy_kwh=2 * 1.38, departure="06:00")
    assert [sorted(controller.step().amps.values()) for _ in range(8)] == [[0, 0, 0, 6]] * 8
    assert controller.remaining_kwh == pytest.approx(dict.fromkeys("abcd", 0))


def test_a_booked_car_waits_for_its_arrival_and_pays_for_its_losses():
    controller = with_car(arrival="02:00", energy_kwh=9.2, efficiency=0.5)
    assert amps(controller, 8) == [None] * 4 + [20] * 4


def test_a_booking_keeps_its_arrival_when_its_departure_changes():
    controller = with_car(arrival="02:00", energy_kwh=4.6)
    controller.change("a", departure="03:00")
    assert amps(controller, 8) == [None] * 4 + [20] + [None] * 3


def test_a_car_that_leaves_gets_no_more_and_may_come_back():
    controller = with_car()
    assert amps(controller, 2) == [10, 10]
    assert controller.leave("a") == pytest.approx(13.8)
    assert controller.step().amps == {}
    controller.arrive("a", bus="house", max_kw=7.4, energy_kwh=13.8, departure=480)
    assert amps(controller, 5) == [12] * 5


@pytest.mark.parametrize(
    ("change", "then"),
    [
        ({"energy_kwh": 18.4}, [20] * 4 + [None] * 2),
        ({"energy_kwh": 0}, [0] * 4 + [None] * 2),
        ({"departure": "02:00"}, [24] * 2 + [None] * 4),
        ({"departure": "06:00"}, [8] * 6),
    ],
)
def test_a_changed_wish_is_followed(change, then):
    controller = with_car(energy_kwh=72 * 0.23, departure="04:00")
    assert amps(controller, 2) == [12, 12]
    controller.change("a", **change)
    assert amps(controller, 6) == then


def test_a_new_forecast_moves_the_charging():
    controller = with_car()
    assert amps(controller, 2) == [10, 10]
    controller.forecast(controller.scenario.base_kw * [1, 1, 9, 9, 9, 1, 1, 1])
    assert amps(controller, 6) == [0, 0, 0, 20, 20, 20]


def test_a_need_that_cannot_be_met_is_reported_while_the_limit_holds():
    points = with_car(street(limit_kw=2 + 2.3), energy_kwh=30).step()
    assert (points.status, points.limits_met, points.amps) == ("infeasible", True, {"a": 10})
    assert points.shortfall_kwh == pytest.approx({"a": 30 - 18.4}, abs=0.01)


def test_a_limit_that_gives_way_is_not_claimed():
    points = with_car(street(limit_kw=3), {"give_way": "voltage"}).step()
    assert (points.status, points.limits_met, points.amps) == ("infeasible", False, {"a": 10})


def test_a_stay_that_is_too_short_gets_full_power():
    points = with_car(departure="23:00").step()
    assert (points.amps, points.shortfall_kwh) == ({"a": 32}, pytest.approx({"a": 18.4 - 7.36}))


def test_a_base_load_past_the_limit_is_reported_with_no_car_there():
    points = RollingController(street(limit_kw=1), bookings="none").step()
    assert (points.status, points.limits_met, points.amps) == ("infeasible", False, {})


def test_cars_that_stay_for_part_of_a_slot_do_not_pass_a_limit_while_they_are_there():
    controller = RollingController(street(limit_kw=2 + 22), bookings="none")
    for name in "abc":  # their mean over the hour is only 5.4 kW
        controller.arrive(name, bus="house", max_kw=22, energy_kwh=1.8, departure="22:05")
    points = controller.step()
    assert (sum(points.amps.values()), points.limits_met) == (31, True)
    assert sum(points.limit_kw.values()) == pytest.approx(31 * 0.69)
    assert sum(points.shortfall_kwh.values()) == pytest.approx(5.4 - 31 * 0.69 / 12, abs=0.02)


def test_a_car_is_planned_only_into_slots_with_room_for_its_least_current():
    controller = with_car(street(limit_kw=8), max_kw=11, energy_kwh=11)
    controller.forecast(controller.scenario.base_kw * [1, 1, 2, 2, 2, 2, 2, 2])  # leaves 6 kW, and then 4
    assert amps(controller, 8) == [8, 8] + [0] * 6


def test_room_that_never_reaches_the_least_current_is_reported_from_the_start():
    points = with_car(street(limit_kw=6), max_kw=11).step()
    assert (points.status, points.amps, points.shortfall_kwh) == ("infeasible", {"a": 0}, {"a": 18.4})
    on_one_phase = with_car(street(limit_kw=6), max_kw=3.7, pilot=Pilot(phases=1))
    assert amps(on_one_phase, 8) == [10] * 8


def test_a_car_that_takes_less_than_its_pilot_starts_in_time():
    controller = with_car(energy_kwh=13.8)
    controller.forecast(controller.scenario.base_kw * [9, 9, 9, 9, 9, 9, 1, 1])
    controller.change("a", takes_kw=2.3)
    assert max(amps(controller, 8)) == 10
    assert controller.remaining_kwh["a"] == pytest.approx(0, abs=0.7)


def test_a_dc_charger_is_given_a_power():
    points = with_car(street(limit_kw=2 + 100), max_kw=150, energy_kwh=150, departure="23:00").step()
    assert (points.amps, points.limit_kw) == ({"a": 0}, {"a": 99})


def test_no_car_starts_twice_within_a_turn():
    scenario = street(limit_kw=2 + 2)
    fleet = Fleet.from_arrays(["house"] * 3, 7.4, 0.4, np.ones(60))
    scenario = Scenario.from_shape(scenario.feeder, fleet, Horizon("22:00", 60, 1))
    night = Night(scenario, turn_minutes=8)
    for own in night.amps:
        assert np.diff(np.flatnonzero(np.diff(own > 0, prepend=False) & (own > 0))).min(initial=8) >= 8
    assert np.abs(night.slots_short_at_6_amps).max() <= 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: with_car(bus="hose"), "car 'a': the feeder has no bus 'hose'; did you mean 'house'"),
        (lambda: with_car(energy_kwh=np.nan), "energy_kwh: nan"),
        (lambda: with_car(arrival="03:00", departure="02:00"), "is not after its arrival"),
        (lambda: with_car(arrival="03:00").change("a", departure="03:00"), "is not after its arrival"),
        (lambda: with_car(departure="soon"), "car 'a': departure"),
        (lambda: with_car().arrive("a", bus="house", max_kw=7, energy_kwh=1, departure=60), "has not ended"),
        (lambda: with_car().leave("b"), "no car 'b'"),
        (lambda: with_car().forecast(np.ones((2, 3))), "base_kw"),
        (lambda: amps(with_car(), 9), "slots are over"),
        (lambda: RollingController(street(), tighten_ac=True), "tighten_ac"),
        (lambda: Pilot(step_amps=0), "step_amps"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_example_charges_every_car_that_stays():
    remaining_kwh = runpy.run_path(ROOT / "examples" / "rolling_night.py")["controller"].remaining_kwh
    assert abs(remaining_kwh.pop("van")) <= 4.14 / 4
    assert max(map(abs, remaining_kwh.values())) <= 1.38 / 4
