import numpy as np
import pytest

from spmds_py import InputError, load, solve
from tests.random_scenarios import squared_voltage
from tests.support import FEASIBLE, assert_valid, case, objective_error

EVERY_FAULT = {"loss": 0.2, "upload_loss": 0.1, "garble": 0.05, "reboot": 0.02}


def true_lowest_voltage(result):
    scenario = result.scenario
    kw = scenario.base_kw.copy()
    np.add.at(kw, scenario.node, result.schedule_kw)
    return np.sqrt(squared_voltage(scenario.feeder, kw, scenario.base_kvar).min())


@pytest.mark.parametrize("faults", [{"loss": 0.3}, {"loss": 0.3, "upload_loss": 0.3}], ids=str)
@pytest.mark.parametrize("name", FEASIBLE)
def test_active_reaches_the_optimum_through_losses(name, faults):
    result = solve(load(case(name)), seed=1, **faults)
    assert (result.status, result.limits_met) == ("optimal", True)
    assert objective_error(result, name) <= 1e-4
    assert result.traffic.lost_broadcasts / (result.rounds * len(result.rates)) == pytest.approx(
        0.3, abs=0.02
    )
    assert_valid(result)


@pytest.mark.parametrize("method", ["spmds", "active"])
@pytest.mark.parametrize("faults", [{"loss": 0.3}, {"loss": 1}, EVERY_FAULT], ids=str)
def test_every_car_is_charged_and_the_voltage_is_told_truly(method, faults):
    result = solve(load("ieee13"), method, max_rounds=30, **faults)
    assert_valid(result)
    assert result.min_voltage_pu == pytest.approx(true_lowest_voltage(result), abs=1e-8)
    assert result.limits_met == (true_lowest_voltage(result) >= 0.954 - 1e-5)


def test_faults_follow_the_seed_and_are_all_counted():
    one, same, other = (solve(load("ieee13"), max_rounds=20, seed=seed, **EVERY_FAULT) for seed in (1, 1, 2))
    assert one.rates.tobytes() == same.rates.tobytes() != other.rates.tobytes()
    met = one.summary()["faults"]
    assert all(met[kind] > 0 for kind in ("lost_broadcasts", "lost_uploads", "garbled", "refused", "reboots"))
    assert met["refused"] < met["garbled"]


def test_a_link_with_no_faults_changes_no_bit_and_takes_the_time_of_its_bytes():
    scenario = load("ieee13")
    plain, timed = solve(scenario, max_rounds=10), solve(scenario, max_rounds=10, bit_rate=9600)
    assert plain.rates.tobytes() == timed.rates.tobytes()
    assert plain.downlink_bytes == timed.downlink_bytes == 10 * 5 * 208 + 500 * 6 * 4
    assert timed.traffic.simulated_seconds == pytest.approx((10 * (5 + 1) * 208 + 6 * 4) * 8 / 9600)


@pytest.mark.parametrize(
    ("deadline_ms", "late_broadcasts", "late_uploads"), [(500, 5000, 0), (950, 0, 5000), (1100, 0, 0)]
)
def test_a_deadline_makes_slow_messages_late(deadline_ms, late_broadcasts, late_uploads):
    """At 9,600 bit/s the broadcast takes 867 ms and the upload 173 ms."""
    traffic = solve(load("ieee13"), max_rounds=10, bit_rate=9600, deadline_ms=deadline_ms).traffic
    assert (traffic.late_broadcasts, traffic.late_uploads) == (late_broadcasts, late_uploads)


def test_silence_is_not_taken_for_convergence():
    scenario = load("ieee13")
    assert solve(scenario, loss=1, max_rounds=20, epsilon=1e9).status == "round_limit"


def test_a_method_without_rounds_takes_no_faults():
    with pytest.raises(InputError, match="no rounds"):
        solve(load("ieee13"), "uncontrolled", loss=0.1)


def test_superseded_steps_are_not_sent_again():
    short, long = (solve(load("ieee13"), "active", loss=1, max_rounds=n).downlink_bytes for n in (200, 400))
    assert long < 2.1 * short
