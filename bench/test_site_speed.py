"""`active`'s time on each family of sites, against the faster of PIQP and Clarabel at equal accuracy."""

import statistics

from bench.test_sites import FIRST_SEED, LARGE
from bench.timing import measure, race
from spmds_py import solve
from tests.sites import FAMILIES, make

TOLERANCES = 1e-3, 1e-4, 1e-5, 1e-6, 1e-8


def peer_seconds(site, solver, ours):
    """At the loosest of its tolerances that gives what we must: 1e-5 in objective, energy and limits."""
    if len(site.bus) > 4000 and len(site.parent) < 100:  # they take minutes, so this is only a lower bound
        return site.program.flattest(solver, TOLERANCES[0], iterations=1)[1]
    for tolerance in TOLERANCES:
        kw, seconds = site.program.flattest(solver, tolerance)
        if kw is None:
            continue
        delivered = abs(kw.sum(1) * site.hours / site.kwh - 1).max() <= 1e-5
        if delivered and site.overrun(kw) <= 1e-5 and site.objective(kw) <= ours * (1 + 1e-5):
            break
    return min(seconds, site.program.flattest(solver, tolerance)[1]) if seconds < 0.2 else seconds


def timed(site, solvers=("piqp", "clarabel")):
    """Our seconds and the best peer's, or `None` for a site with no schedule."""
    scenario = site.scenario()
    if (result := solve(scenario)).status != "optimal":
        return None
    theirs = min(peer_seconds(site, solver, result.objective_kw2) for solver in solvers)
    return race(3, ours=lambda: solve(scenario).solve_seconds)["ours"], theirs


def by_family():
    figures = {}
    for family in [name for name in FAMILIES if name not in ("just_infeasible", "overloaded")]:
        count = 1 if family == "many_cars" else 2 if family in LARGE else 21
        sites = [make(family, FIRST_SEED + k) for k in range(count)]
        times = [pair for pair in map(timed, sites) if pair]
        ratios = [theirs / ours for ours, theirs in times]
        figures[family] = {
            "sites": len(times),
            "cars": statistics.median(len(site.bus) for site in sites),
            "seconds": statistics.median(ours for ours, _ in times),
            "ratio": statistics.median(ratios),
            "worst": min(ratios),
        }
    return figures


def test_each_family_is_faster_than_a_central_solver(benchmark):
    families = measure(benchmark, by_family)
    assert [name for name, f in families.items() if f["cars"] >= 40 and f["ratio"] <= 1] == []


def by_transformers():
    sizes = {str(count): make("transformers", FIRST_SEED, count=count) for count in (150, 1500)}
    return {
        count: dict(zip(("ours", "piqp"), timed(site, ["piqp"]), strict=True))
        for count, site in sizes.items()
    }


def test_ten_times_the_transformers_cost_at_most_25_times_the_time(benchmark):
    small, large = measure(benchmark, by_transformers).values()
    assert large["ours"] <= min(25 * small["ours"], large["piqp"] / 10)
