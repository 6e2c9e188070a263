"""`active` on car parks, depots and streets. bench/test_sites.py runs the same checks on thousands."""

from dataclasses import replace

import numpy as np
import pytest

from spmds_py import load, solve
from tests.sites import FAMILIES, make, tariff
from tests.sites.verdict import false_claims
from tests.support import case, expected, objective_error

LARGE = {"transformers": {"count": 20}, "many_cars": None, "slots_672": None}


@pytest.mark.parametrize("family", [name for name in FAMILIES if LARGE.get(name, True)])
def test_each_family_settles_and_claims_only_the_truth(family):
    for seed in range(2):
        site = make(family, seed, **LARGE.get(family, {}))
        result = solve(site.scenario())
        assert false_claims(site, result) == [], seed
        assert result.status in ("optimal", "infeasible"), seed
        assert result.rounds <= (300 if result.status == "infeasible" else 200), seed


def test_the_judge_finds_false_claims():
    site = make("depot", 0)
    result, rough = solve(site.scenario()), solve(site.scenario(), max_rounds=3)
    assert false_claims(site, replace(result, status="infeasible")) == ["infeasible"]
    boasting = replace(rough, status="optimal", gap_bound=0, curve_error_kw=0)
    assert {"gap_bound", "curve_error_kw"} <= set(false_claims(site, boasting))
    assert "limits_met" in false_claims(replace(site, limit_kw=0.9 * site.limit_kw), result)


@pytest.mark.parametrize("family", ["car_park", "depot", "street", "rho_large"])
def test_half_the_broadcasts_may_be_lost(family):
    site = make(family, 4)
    result = solve(site.scenario(), loss=0.5)
    assert (result.status, false_claims(site, result)) == ("optimal", [])


@pytest.mark.parametrize("seed", range(6))
def test_an_overload_ends_at_the_least_excess_or_the_least_shortfall(seed):
    site = make(["overloaded", "just_infeasible"][seed % 2], seed)
    eased, short = solve(site.scenario()), solve(site.scenario(), give_way="energy")
    assert max(eased.rounds, short.rounds) <= 300
    assert short.schedule_kw.sum() * site.hours == pytest.approx(site.most_energy_kwh(), rel=1e-3)
    assert site.overrun(short.schedule_kw) <= 1e-5
    if "line" in eased.unmet:
        assert eased.max_line_loading == pytest.approx(site.edge("lines"), abs=2e-4)
    elif "voltage" in eased.unmet:
        assert eased.min_voltage_pu == pytest.approx(site.edge("voltage"), abs=3e-5)


@pytest.mark.parametrize("constant_kw", [1e4, 1e9])
def test_a_constant_load_cannot_make_a_run_stop_too_soon(constant_kw):
    site = make("street", 1)
    result = solve(
        replace(
            site, base_kw=site.base_kw + constant_kw * (np.arange(len(site.parent)) == 0)[:, None]
        ).scenario()
    )
    distance_kw = np.sqrt(np.mean((result.schedule_kw - site.optimum()).sum(0) ** 2))
    assert result.status == "optimal"
    assert distance_kw <= result.curve_error_kw <= 0.01 * site.mean_kw


@pytest.mark.parametrize(
    "name",
    [
        "big-base-breaks-limit",
        "big-base-optimal-too-early",
        "car-park-slow",
        "just-feasible-voltage",
        "loss-car-park",
        "rho-zero-depot",
    ],
)
def test_a_hard_site_is_proved_optimal(name):
    result = solve(load(case(f"stalls/{name}")), **{"loss": 0.5, "seed": 1} if "loss" in name else {})
    assert (result.status, result.limits_met) == ("optimal", True)
    assert result.rounds <= (400 if "just" in name or "loss" in name else 100)
    assert objective_error(result, f"stalls/{name}") <= 1e-5


@pytest.mark.parametrize(("name", "kwh"), [("energy-shortfall-not-least", 19.18), ("energy-stalls", 494.49)])
def test_a_hard_overload_ends_at_the_least_shortfall(name, kwh):
    result = solve(load(case(f"stalls/{name}")), give_way="energy")
    assert (result.unmet, result.rounds <= 300) == (("energy",), True)
    delivered = result.scenario.fleet.energy_kwh.sum() - kwh
    assert sum(result.shortfall_kwh.values()) == pytest.approx(kwh, abs=1e-3 * delivered)


@pytest.mark.parametrize("name", ["line-overload-not-least", "line-overload-stalls"])
def test_a_hard_overload_of_lines_settles(name):
    result = solve(load(case(f"stalls/{name}")))
    assert expected(f"stalls/{name}")["infeasible"]
    assert (result.status, result.rounds <= 300) == ("infeasible", True)
    assert "not-least" not in name or result.max_line_loading == pytest.approx(1.05348, abs=1.5e-4)


@pytest.mark.parametrize(
    ("family", "seed"), [("street", 3), ("depot", 1), ("car_park", 2), ("solar", 3), ("flat", 4)]
)
@pytest.mark.parametrize("method", ["active", "central"])
def test_the_cost_is_the_least_that_a_linear_program_finds(family, seed, method):
    site = make(family, seed)
    price = tariff(site, seed)
    result, scale = solve(site.scenario(price), method, objective="cost"), np.ptp(price) * site.kwh.sum()
    assert result.limits_met
    assert result.status == "optimal" or method == "central"
    assert result.cost == pytest.approx(price @ result.schedule_kw.sum(0) * site.hours)
    assert abs(result.cost - site.least_cost(price)) <= 1e-4 * scale
    assert result.cost - site.least_cost(price) <= (result.gap_bound + 1e-6) * scale


@pytest.mark.parametrize(("family", "seed"), [("solar", 20_080), ("flat", 20_183)])
def test_the_gap_allows_for_the_rounding_of_the_load(family, seed):
    site = make(family, seed)
    result = solve(site.scenario())
    assert (result.status, false_claims(site, result)) == ("optimal", [])


@pytest.mark.parametrize(("family", "seed"), [("big_base", 10_000), ("solar", 10_185)])
def test_the_least_cost_is_proved_beside_a_town_and_under_an_upper_voltage(family, seed):
    site = make(family, seed)
    price = tariff(site, seed // 10)
    result, scale = solve(site.scenario(price), objective="cost"), np.ptp(price) * site.kwh.sum()
    assert result.status == "optimal"
    assert site.overrun(result.schedule_kw) <= 1e-5
    assert abs(result.cost - site.least_cost(price)) <= 1e-4 * scale


def test_of_the_cheapest_schedules_the_flattest_is_taken():
    """All can charge in the cheap hours, so that is the same as being plugged in only then."""
    site, price = replace(make("flat", 0), v_min_pu=0.5), np.where(np.arange(56) < 20, -0.05, 0.3)
    site = replace(site, base_kw=site.base_kw + np.sin(np.arange(56)) + 1)
    best = replace(site, stay=np.minimum(site.stay, 5)).optimum()
    result = solve(site.scenario(price), objective="cost")
    assert result.status == "optimal"
    assert (
        np.sqrt(np.mean((result.schedule_kw - best).sum(0) ** 2))
        <= result.curve_error_kw
        <= 0.01 * site.mean_kw
    )


def test_one_price_for_all_slots_gives_the_flat_schedule():
    site = make("depot", 0)
    assert (
        solve(site.scenario(np.full(56, 0.2)), objective="cost").rates.tobytes()
        == solve(site.scenario()).rates.tobytes()
    )


def test_with_a_tariff_energy_still_comes_before_cost():
    site = make("overloaded", 0)
    result = solve(site.scenario(tariff(site, 1)), objective="cost", give_way="energy")
    assert result.schedule_kw.sum() * site.hours == pytest.approx(site.most_energy_kwh(), rel=1e-3)
