"""Ratings in kVA as limits in kW."""

from dataclasses import replace

import numpy as np

from spmds_py.model import Feeder
from spmds_py.model.checks import Floats

from .power_flow import line_flows


def rated(feeder: Feeder, kva: Floats) -> Feeder:
    """`feeder` with each line limited to its rating, less the room that the feeder's own kvar takes.

    `kva` has one entry a line, infinite where there is no rating. A tenth of it is always left for kW.
    """
    kvar = line_flows(feeder, (feeder.load_kvar + feeder.shunt_kvar)[:, None])[1:, 0]
    limit_kw = np.sqrt(np.maximum(kva**2 - kvar**2, kva**2 / 100))
    return replace(feeder, limit_kw=np.minimum(feeder.limit_kw, np.r_[np.inf, limit_kw]))
