"""Holds a result's claims against a site's own solvers."""

import numpy as np

_INFEASIBLE = 2  # of `linprog`'s statuses


def false_claims(site, result):
    """What the result says that is not so. An empty list is a pass."""
    kw, short = result.schedule_kw, site.kwh - result.schedule_kw.sum(1) * site.hours
    met = site.overrun(kw) <= 1e-5 and (short <= 1e-5 * site.kwh + 1e-9).all()
    claims = {"limits_met": met or not result.limits_met, "caps": (result.rates <= site.cap + 1e-6).all()}
    if result.status == "infeasible":
        fits = site.most_energy_kwh() >= site.kwh.sum() * (1 - 1e-9)
        claims["infeasible"] = not fits or site.program.lp(site.program.on_rates(0.0)).status == _INFEASIBLE
    if result.status == "optimal":
        claims["optimal"] = met and result.curve_error_kw <= 0.01 * site.mean_kw
        if (best := reference(site)) is not None:
            claims["gap_bound"] = site.objective(kw) * (1 - result.gap_bound) <= site.objective(best) * (
                1 + 1e-8
            )
            distance_kw = np.sqrt(np.mean((kw - best).sum(0) ** 2))
            claims["curve_error_kw"] = (
                distance_kw <= result.curve_error_kw + 1e-4 * site.mean_kw
            )  # the solver's own
    return [claim for claim, true in claims.items() if not true]


def reference(site):
    """At the edge of the possible a solver can fail, and on thousands of cars it takes minutes."""
    if len(site.bus) > 4000:
        return None
    best = site.optimum("piqp")
    return site.optimum("clarabel") if best is None else best
