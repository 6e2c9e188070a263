import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import KMeans

from spmds_py import Feeder, Fleet, Horizon, InputError, Scenario, Settings, load, solve, theorem_2
from spmds_py.grid.network import Matrix
from spmds_py.paper.grouping import Grouping, group_nodes
from spmds_py.paper.multi_dual import MultiDual
from spmds_py.paper.theorem import conditions
from tests.core.charger import reference
from tests.random_scenarios import squared_voltage
from tests.support import assert_valid, case, objective_error, spmds


@pytest.mark.parametrize(("name", "groups"), [("ieee13", 3), ("ieee123", 4)])
def test_spmds_is_close_after_50_rounds(name, groups):
    result = solve(load(case(name)), "spmds", groups=groups, max_rounds=50)
    assert objective_error(result, name) < 1e-3
    assert result.min_voltage_pu > 0.954 - 1e-4
    assert objective_error(result, name) <= result.gap_bound
    assert_valid(result)


@pytest.mark.parametrize("name", ["ieee13", "ieee123", "laterals"])
def test_spds_reaches_the_optimum(name):
    result = solve(load(case(name)), "spds")
    assert (result.status, result.limits_met) == ("optimal", True)
    assert objective_error(result, name) < 1e-5
    assert_valid(result)


def test_spmds_says_that_it_cannot_hold_the_laterals():
    run = spmds("run", case("laterals"), "--method", "spmds", "--json")
    summary = json.loads(run.stdout)
    assert (run.returncode, summary["limits_met"], summary["status"]) == (3, False, "round_limit")
    assert summary["min_voltage_pu"] < 0.95


def test_rpds_regularisation_costs_voltage():
    scenario = load(case("laterals"))
    loose, tight = (solve(scenario, "rpds", nu=nu).min_voltage_pu for nu in (5, 0.001))
    assert loose < 0.954 - 1e-4 < tight


def test_rounds_follow_a_dense_float64_spmds_with_given_steps():
    """Algorithm 1 written out with the paper's matrices, steps that differ by charger and by group."""
    scenario = load("ieee13")
    feeder, fleet, node = scenario.feeder, scenario.fleet, scenario.node - 1
    alpha, beta, tau = np.linspace(2e-5, 5e-5, 500), np.array([2e7, 4e7, 6e7]), 0.98
    group, subsets = np.array([0, 1, 1, 0, 0, 2, 2, 2, 2, 2, 2, 2])[node], np.arange(12).reshape(3, 4)
    d = (feeder.resistance_matrix() * 2 / (1000 * feeder.kv**2))[:, node] * fleet.max_kw
    room = squared_voltage(feeder, scenario.base_kw, scenario.base_kvar)[1:] - feeder.v_min_pu**2
    rates, duals = np.outer(scenario.need / 52, np.ones(52)), np.zeros((3, 4, 52))
    for _ in range(8):
        total = scenario.base_kw.sum(0) + fleet.max_kw @ rates
        for i in range(500):
            price = total + d[subsets[group[i]], i] @ duals.sum(0) / 6.6
            rates[i] = reference.update(
                rates[i], price, fleet.cap[i], scenario.need[i], 6.6, 1, alpha[i], tau
            )
        for s, rows in enumerate(subsets):
            own, everyone = (d[rows] * (group == s)) @ rates, d[rows] @ rates
            omega = np.divide(own, everyone, out=np.ones_like(own), where=everyone > 0)
            duals[s] = np.maximum(
                np.maximum(tau * duals[s] + beta[s] * (own - omega * room[rows]), 0) / tau, 0
            )
    assert duals.any()
    result = solve(scenario, alpha=alpha.tolist(), beta=beta.tolist(), max_rounds=8)
    np.testing.assert_allclose(result.rates, rates, atol=2e-5)


def test_omega_is_one_where_nothing_draws_and_multipliers_keep_their_bounds():
    grouping = Grouping(np.array([0, 1]), np.array([[0], [1]]))
    dual = MultiDual(Matrix(np.ones((2, 2))), grouping, 3, 1.0, 1.0, 0.0, 5.0)
    dual.ascend(np.array([[0, 1, 90], [0, 3, 10.0]]), np.array([[-2, 2, 0], [1, 2, 99.0]]))
    np.testing.assert_allclose(dual.values[:, 0], [[2, 0.5, 5], [0, 1.5, 0.1]])


def test_the_stopping_rule_ends_a_run_that_has_settled():
    result = solve(load(case("ieee13")), "spmds", groups=4, tolerance=0, epsilon=1e-2, history=True)
    assert result.status == "converged"
    assert [entry.number for entry in result.history] == list(range(1, result.rounds + 1))
    assert result.history[-1].rate_change < 1e-2 < result.history[5].rate_change
    assert result.history[-1].objective_kw2 == result.objective_kw2


def test_subsets_are_those_of_the_papers_tables():
    grouping = group_nodes(load("ieee123").feeder, Settings(groups=4))
    assert grouping.subsets[:, [0, -1]].tolist() == [[1, 31], [32, 62], [63, 93], [92, 122]]
    assert list(dict.fromkeys(grouping.group)) == [0, 1, 2, 3]
    small = load("ieee13")
    assert np.bincount(group_nodes(small.feeder, small.settings).group[small.node]).tolist() == [
        100,
        100,
        300,
    ]


def test_a_large_feeder_is_grouped_as_well_as_by_k_means_on_all_of_r():
    feeder = load("ieee8500").feeder
    columns, group = feeder.resistance_matrix(), group_nodes(feeder, Settings(groups=6)).group[1:]
    inertia = sum(columns[group == s].var(0).sum() * np.sum(group == s) for s in range(6))
    assert inertia <= 1.01 * KMeans(6, n_init=3, random_state=0).fit(columns).inertia_


def test_remembered_groups_belong_to_their_feeder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPMDS_CACHE_DIR", str(tmp_path))
    chain = Feeder.from_lines(range(4), range(1, 5), [1, 1, 1, 50], kv=1)
    other = replace(chain, r_ohm=np.array([0, 1, 50, 1, 1.0]))
    for turn in range(3):  # made, remembered, and then with the files cut short
        assert group_nodes(chain, Settings(groups=2)).group.tolist() == [0, 0, 0, 0, 1]
        assert group_nodes(other, Settings(groups=2)).group.tolist() == [0, 0, 1, 1, 1]
        for file in (tmp_path / "groups").iterdir() if turn else ():
            file.write_bytes(b"cut")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": 13}, "more than the feeder's 12 nodes"),
        ({"group_buses": [["632"], ["999"]]}, "unknown bus '999'"),
        ({"group_buses": [["632"], ["632"]]}, "'632' is listed twice"),
        ({"group_buses": [["632"]]}, "'645' is in no group"),
        ({"subsets": [["632"], ["645"], ["646"]]}, "no group watches bus '633'"),
        ({"beta": [1, 2]}, "beta"),
        ({"alpha": [1, 2]}, "alpha"),
        ({"max_round": 3}, "did you mean 'max_rounds'"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(InputError, match=words):
        solve(load("ieee13"), **options)


def test_theorem_2_fails_for_the_papers_own_steps():
    check = conditions(2.8e-10, 1.8, 0.98, 0.98, rho=1, groups=3, l_g=12 * 52 * 6600**2, l_d=1e7)
    assert -4e9 < check.F_U < -3e9
    assert not check.holds
    assert min(check.A, check.B) > 0
    assert not theorem_2(load("ieee13")).holds


def test_theorem_2_can_hold():
    check = conditions(0.5, 0.5, 1, 1, rho=0, groups=1, l_g=0, l_d=0)
    assert (check.holds, check.mu, check.A, check.B) == (
        True,
        0,
        pytest.approx(-1 / 16),
        pytest.approx(-1 / 16),
    )


def test_the_automatic_dual_step_is_stable_along_a_chain():
    """Its rows are nearly parallel, so a step that suits one alone is a hundred times too long for all."""
    feeder = Feeder.from_lines(range(200), range(1, 201), 0.015, load_kw=1, kv=4.16, v_min_pu=0.95)
    fleet = Fleet.from_arrays(range(1, 201), 7, 20, np.ones(12))
    base_kw = np.outer(feeder.load_kw, np.ones(12))
    base_kw[0, :6] = 900  # which sends every car to the second half
    scenario = Scenario(feeder, fleet, Horizon("00:00", 12, 60), base_kw, 0)
    result, best = solve(scenario, "spds"), solve(scenario)
    assert best.min_voltage_pu == pytest.approx(0.95, abs=1e-4)
    assert result.min_voltage_pu > 0.95 - 1e-4
    assert result.objective_kw2 == pytest.approx(best.objective_kw2, rel=1e-3)
