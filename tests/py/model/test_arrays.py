import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, InputError, Scenario, load, solve
from tests.py.scenario_files import read


def test_arrays_make_the_same_scenario_as_files(tmp_path):
    feeder = Feeder.from_lines(
        ["sub", "corner", "007", "corner"],
        ["corner", "007", "farm", "oak"],
        [0.04, 0.09, 1.165, 0.11],
        [0.016, 0.02, 0.03, 0.02],
        [1212.5, 10, 6, 0],
        [4, 3, 2, 0],
        kv=11,
    )
    horizon = Horizon("19:00", 13, 60)
    fleet = Fleet.from_arrays(["farm", "007"], [11, 7.4], [40.5, 22.125], horizon.cap([0, 90], [660, 750]))
    made, files = Scenario.from_shape(feeder, fleet, horizon), read(tmp_path)
    for name in ("base_kw", "base_kvar", "node", "need"):
        np.testing.assert_array_equal(getattr(made, name), getattr(files, name))


def test_row_order_and_direction_do_not_change_the_tree():
    feeder = load("ieee123").feeder
    random = np.random.default_rng(0)
    nodes = random.permutation(feeder.n) + 1
    ends = [random.permutation([feeder.buses[n], feeder.buses[feeder.parent[n]]]) for n in nodes]
    mixed = Feeder.from_lines(*zip(*ends, strict=True), feeder.r_ohm[nodes], kv=4.16, source=feeder.buses[0])
    assert mixed.buses[1:] == tuple(feeder.buses[n] for n in nodes)
    np.testing.assert_allclose(
        mixed.resistance_matrix(), feeder.resistance_matrix()[np.ix_(nodes - 1, nodes - 1)]
    )


def test_a_large_fleets_windows_cost_little_more_than_their_result():
    arrival = np.linspace(0, 300, 100_000)
    tracemalloc.start()
    cap = Horizon().cap(arrival, arrival + 400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * cap.nbytes
    np.testing.assert_allclose(cap.sum(1), 400 / 15, rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fleet.from_arrays(["a"], 7, 1, 1), "one share for each slot"),
        (lambda: Fleet.from_arrays(["a", "b"], 7, 1, [[1], [1, 1]]), "one share for each slot"),
        (lambda: Fleet.from_arrays(["a"], 7, 1, [np.nan]), "row 1, cap"),
        (lambda: Fleet.from_arrays(range(5_000_001), 7, 1, [1]), "limit of 5,000,000"),
        (lambda: Horizon(slots=16_000).cap(np.zeros(20_000), 60), "limit of 300,000,000"),
        (lambda: Feeder.from_lines([0], [1], [np.nan], kv=1), "row 1, r_ohm"),
        (lambda: Feeder.from_lines([0], [1], [1], kv=10**400), "kv"),
    ],
)
def test_bad_arrays_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("part", "field", "change", "cause"),
    [
        ("feeder", "parent", lambda parent: parent + 10**7, "each after its parent"),
        ("feeder", "order", lambda order: order[::-1], "each after its parent"),
        ("feeder", "order", np.ones_like, "must list nodes 1..n"),
        ("feeder", "r_ohm", lambda ohm: ohm[1:], r"r_ohm: expected numbers of shape \(13,\)"),
        ("feeder", "r_ohm", lambda ohm: np.r_[ohm[:-1], -1], "r_ohm at bus '{last}': -1 must be at least 0"),
        ("feeder", "load_kw", lambda kw: np.r_[kw[:-1], np.nan], "load_kw at bus '{last}': nan is not a"),
        ("fleet", "energy_kwh", lambda kwh: kwh * np.nan, "row 1, energy_kwh"),
        ("fleet", "max_kw", lambda kw: kw[:2], "max_kw: expected numbers"),
        ("fleet", "cap", lambda cap: cap[:2], "cap: expected numbers"),
        ("fleet", "ids", lambda ids: ids[:1] * len(ids), "duplicate id"),
    ],
)
def test_a_changed_copy_is_checked_before_a_kernel_sees_it(part, field, change, cause):
    scenario = load("ieee13")
    whole = getattr(scenario, part)
    with pytest.raises(InputError, match=cause.format(last=scenario.feeder.buses[-1])):
        replace(whole, **{field: change(getattr(whole, field))})


def test_arrays_of_any_order_type_or_protection_give_the_same_schedule():
    scenario = load("ieee13")
    feeder, fleet = scenario.feeder, scenario.fleet
    r_ohm = feeder.r_ohm.copy()
    r_ohm.flags.writeable = False
    protected = fleet.cap.copy()
    protected.flags.writeable = False
    for cap in (np.asfortranarray(fleet.cap, float), protected):
        other = replace(
            scenario,
            feeder=replace(feeder, parent=feeder.parent.tolist(), r_ohm=r_ohm),
            fleet=replace(fleet, cap=cap),
        )
        np.testing.assert_array_equal(solve(other).rates, solve(scenario).rates)


def test_a_fleet_cannot_change_under_its_scenario():
    kwh = np.array([5.0])
    fleet = Fleet.from_arrays(["a"], 7, kwh, [1])
    kwh[0] = 1
    assert fleet.energy_kwh[0] == 5
    with pytest.raises(ValueError, match="read-only"):
        fleet.energy_kwh[0] = 1
