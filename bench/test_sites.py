"""`active` on thousands of generated sites: its rounds, the truth of what it claims, and its speed.

Its constants were chosen on other seeds than these.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from bench.timing import measure
from spmds_py import solve
from tests.sites import FAMILIES, make, tariff
from tests.sites.verdict import false_claims

FIRST_SEED = 30_000
LARGE = {"transformers": 20, "many_cars": 2, "slots_288": 60, "slots_672": 18}
SITES = {family: LARGE.get(family, 350) for family in FAMILIES}
EVERY = 10
"""One feasible site in this many is also solved with loss, and for its cost."""


def examine(job):
    family, seed = job
    site = make(family, seed)
    result = solve(site.scenario(), threads=1)
    found = {"status": result.status, "rounds": result.rounds, "false": false_claims(site, result)}
    if result.status == "infeasible":
        short = solve(site.scenario(), give_way="energy", threads=1)
        found["energy_rounds"], most_kwh = short.rounds, site.most_energy_kwh()
        lacking_kwh = most_kwh - short.schedule_kw.sum() * site.hours
        found["energy_short"] = lacking_kwh / max(most_kwh, 0.01 * site.kwh.sum())
        found["energy_share"] = most_kwh / site.kwh.sum()
    elif seed % EVERY == 0:
        lossy = solve(site.scenario(), loss=0.5, seed=seed, threads=1)
        found |= {"lossy": lossy.status, "lossy_rounds": lossy.rounds}
        found["false"] += false_claims(site, lossy)
        if family not in LARGE and np.ptp(price := tariff(site, seed // EVERY)):
            cheap = solve(site.scenario(price), objective="cost")
            found |= {"cheap": cheap.status, "cheap_rounds": cheap.rounds}
            found["cost_error"] = abs(cheap.cost - site.least_cost(price)) / (np.ptp(price) * site.kwh.sum())
    return found


def spread(values):
    return {"count": len(values), "median": statistics.median(values or [0]), "worst": max(values, default=0)}


def survey():
    solve(make("depot", 0).scenario())  # compile once, for every worker
    jobs = [(family, FIRST_SEED + k) for family, count in SITES.items() for k in range(count)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        sites = dict(zip(jobs, pool.map(examine, jobs, chunksize=5), strict=True))

    def having(key, **wanted):
        return [site[key] for site in sites.values() if key in site and wanted.items() <= site.items()]

    def failing(test):
        return [f"{family} {seed}" for (family, seed), site in sites.items() if test(family, site)]

    for (family, _), site in sites.items():
        site |= {"family": family, "feasible": site["status"] != "infeasible"}
    overloads = having("rounds", feasible=False), having("energy_rounds")
    missed = [job for job, site in sites.items() if abs(site.get("energy_short", 0)) > 1e-3]
    return {
        "sites": len(sites),
        "families": {name: spread(having("rounds", family=name, feasible=True)) for name in FAMILIES},
        "false": failing(lambda _, site: site["false"]),
        "unsettled": failing(lambda _, site: site["feasible"] and site["status"] != "optimal"),
        "slow": failing(
            lambda name, site: site["feasible"] and site["rounds"] > 200 * (1 + ("just_" in name))
        ),
        "eased": spread(overloads[0]),
        "short": spread(overloads[1]),
        "slow_overloads": failing(
            lambda _, site: max(site["rounds"], site.get("energy_rounds", 0)) > 300 and not site["feasible"]
        ),
        "energy_error": max(map(abs, having("energy_short"))),
        "energy_short": max(having("energy_short")),
        "energy_missed": [f"{family} {seed}" for family, seed in missed],
        "energy_missed_share": max((sites[job]["energy_share"] for job in missed), default=0),
        "lossy": spread(having("lossy_rounds")),
        "lossy_unsettled": failing(lambda _, site: site.get("lossy", "optimal") != "optimal"),
        "cheap": spread(having("cheap_rounds")),
        "cheap_unsettled": failing(lambda _, site: site.get("cheap", "optimal") != "optimal"),
        "cost_error": max(having("cost_error")),
    }


def test_thousands_of_sites_settle_and_no_claim_is_false(benchmark):
    found = measure(benchmark, survey)
    missed = {
        key: found[key]
        for key in ("false", "unsettled", "slow", "slow_overloads", "lossy_unsettled")
        if found[key]
    }
    assert not missed
    assert max(family["median"] for family in found["families"].values()) <= 60
    assert (found["energy_error"] <= 1e-3, found["cost_error"] <= 1e-4) == (True, True)
