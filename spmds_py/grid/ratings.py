"""Ratings in kVA as limits in kW: what is left once the line has carried its kvar."""

from dataclasses import replace

import numpy as np

from spmds_py.model import Feeder, Scenario
from spmds_py.model.checks import Floats
from spmds_py.model.feeder import Ratings

from .power_flow import line_flows

_LEAST_SHARE = 0.1
"""So much of a rating is always left for kW, since a limit of zero has no tolerance and no loading."""


def rated(feeder: Feeder, kva: Floats) -> Feeder:
    """`feeder` with a rating for each line, infinite where there is none.

    Its `limit_kw` is then what holds at the feeder's own kvar, and `limits_kw` gives a scenario's.
    """
    kva = np.r_[np.inf, kva]
    if np.isinf(kva).all():
        return feeder
    limit_kw = np.minimum(feeder.limit_kw, _left_kw(kva, _kvar(feeder, feeder.load_kvar[:, None]))[:, 0])
    return replace(feeder, limit_kw=limit_kw, ratings=Ratings(kva, feeder.limit_kw, limit_kw.copy()))


def limits_kw(scenario: Scenario) -> Floats:
    """(nodes, slots): the most kW that the line to each node may carry. It may be a read-only view."""
    feeder, ratings = scenario.feeder, scenario.feeder.ratings
    if ratings is None:
        return np.broadcast_to(feeder.limit_kw[:, None], scenario.base_kw.shape)
    most_kw = np.where(feeder.limit_kw == ratings.nominal_kw, ratings.most_kw, feeder.limit_kw)
    return np.minimum(most_kw[:, None], _left_kw(_kva(feeder, ratings), _kvar(feeder, scenario.base_kvar)))


def loading(scenario: Scenario, flows_kw: Floats) -> Floats:
    """(nodes, slots): each line's flow over its limit, or its kVA over a rating that the kvar alone fills."""
    feeder, shares = scenario.feeder, flows_kw / limits_kw(scenario)
    if feeder.ratings is None:
        return shares
    kva, kvar = _kva(feeder, feeder.ratings)[:, None], _kvar(feeder, scenario.base_kvar)
    apparent = np.hypot(np.maximum(flows_kw, 0), kvar) / kva
    return np.where(apparent > 1, np.maximum(shares, apparent), shares)


def _kva(feeder: Feeder, ratings: Ratings) -> Floats:
    return np.where(feeder.limit_kw == ratings.nominal_kw, ratings.kva, np.inf)


def _kvar(feeder: Feeder, load_kvar: Floats) -> Floats:
    return line_flows(feeder, load_kvar + feeder.shunt_kvar[:, None])


def _left_kw(kva: Floats, kvar: Floats) -> Floats:
    return np.sqrt(np.maximum(kva[:, None] ** 2 - kvar**2, (_LEAST_SHARE * kva[:, None]) ** 2))
