"""Ratings in kVA or amperes as limits in kW: what is left once the line has carried its kvar."""

from dataclasses import replace
from math import sqrt

import numpy as np

from spmds_py.model import Feeder, Scenario
from spmds_py.model.checks import Floats
from spmds_py.model.feeder import Ratings

from .power_flow import DistFlow, line_flows

_LEAST_SHARE = 0.1
"""So much of a rating is always left for kW, since a limit of zero has no tolerance and no loading."""


def rated(feeder: Feeder, kva: Floats, amps: Floats | None = None) -> Feeder:
    """`feeder` with a rating for each line, and one for each of its phases, infinite where there is none.

    Its `limit_kw` is then what holds at the feeder's own kvar, and `limits_kw` gives a scenario's.
    """
    kva, amps = np.r_[np.inf, kva], np.r_[np.inf, np.inf * kva if amps is None else amps]
    least = np.minimum(kva, sqrt(3) * feeder.kv * amps)[:, None]
    if np.isinf(least).all():
        return feeder
    limit_kw = np.minimum(feeder.limit_kw, _left_kw(least, _kvar(feeder, feeder.load_kvar[:, None]))[:, 0])
    return replace(feeder, limit_kw=limit_kw, ratings=Ratings(kva, feeder.limit_kw, limit_kw.copy(), amps))


def stated_limits(feeder: Feeder) -> tuple[Floats, Floats, Floats]:
    """Each line's limit in kW, in kVA, and in amperes a phase."""
    ratings, none = feeder.ratings, np.full(feeder.n + 1, np.inf)
    if ratings is None:
        return feeder.limit_kw, none, none
    stand = feeder.limit_kw == ratings.nominal_kw
    kw = np.where(stand, ratings.most_kw, feeder.limit_kw)
    return kw, np.where(stand, ratings.kva, none), np.where(stand, ratings.amps, none)


def limits_kw(scenario: Scenario, flow: DistFlow | None = None) -> Floats:
    """(nodes, slots): the most kW that the line to each node may carry. It may be a read-only view.

    That is in the linear model, unless a `flow` gives the kvar and the voltages.
    """
    feeder = scenario.feeder
    if feeder.ratings is None:
        return np.broadcast_to(feeder.limit_kw[:, None], scenario.base_kw.shape)
    return np.minimum(stated_limits(feeder)[0][:, None], _left_kw(*_kva_and_kvar(scenario, flow)))


def loading(scenario: Scenario, flows_kw: Floats, flow: DistFlow | None = None) -> Floats:
    """(nodes, slots): each line's flow over its limit, or its kVA over a rating that it passes; else NaN."""
    feeder, shares = scenario.feeder, np.abs(flows_kw) / limits_kw(scenario, flow)
    if feeder.ratings is not None:
        kva, kvar = _kva_and_kvar(scenario, flow)
        apparent = np.hypot(flows_kw, kvar) / kva
        shares = np.where(apparent > 1, np.maximum(shares, apparent), shares)
    shares[np.isinf(feeder.limit_kw)] = np.nan
    return shares


def _kva_and_kvar(scenario: Scenario, flow: DistFlow | None) -> tuple[Floats, Floats]:
    feeder = scenario.feeder
    _, kva, amps = stated_limits(feeder)
    kv = feeder.kv * (1 if flow is None else flow.end_pu)
    kvar = _kvar(feeder, scenario.base_kvar) if flow is None else flow.kvar
    return np.minimum(kva[:, None], sqrt(3) * kv * amps[:, None]), kvar


def _kvar(feeder: Feeder, load_kvar: Floats) -> Floats:
    return line_flows(feeder, load_kvar + feeder.shunt_kvar[:, None])


def _left_kw(kva: Floats, kvar: Floats) -> Floats:
    return np.sqrt(np.maximum(kva**2 - kvar**2, (_LEAST_SHARE * kva) ** 2))
