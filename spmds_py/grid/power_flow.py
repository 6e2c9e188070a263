"""A feeder's voltages: the linear model that schedules are made on, and the AC flow that checks them.

Loads are (nodes, slots) in kW and kvar, row 0 at the source. The feeder's shunts are added here.
"""

from typing import NamedTuple

import numpy as np

from spmds_core.grid.tree import sum_along, sum_below
from spmds_py.model import Feeder
from spmds_py.model.checks import Floats

_MAX_SWEEPS = 200
_SETTLED = 1e-11  # in squared per-unit voltage


def line_flows(feeder: Feeder, load: Floats) -> Floats:
    """What each line carries to the loads below it, without losses. Row 0 is the total."""
    flows = np.array(load, float, order="C")
    sum_below(feeder.parent, feeder.order, flows)
    return flows


def _along(feeder: Feeder, weight: Floats, values: Floats) -> Floats:
    sum_along(feeder.parent, feeder.order, weight, values)
    return values


def boost(feeder: Feeder) -> Floats:
    """The factor that the regulators above each node put on its squared voltage.

    Squared voltage over this factor obeys the equations of a feeder with no regulators, whose impedances
    are divided by it too.
    """
    return np.exp(_along(feeder, 2 * np.log(feeder.ratio), np.ones((feeder.n + 1, 1)))[:, 0])


def drop_per_ohm_kw(feeder: Feeder) -> float:
    """The fall in squared per-unit voltage when 1 kW crosses 1 ohm."""
    return 2 / (1000 * feeder.kv**2)


def _squared_voltage(feeder: Feeder, ohm_kw: Floats) -> Floats:
    gain = boost(feeder)
    squared = feeder.source_pu**2 - _along(feeder, drop_per_ohm_kw(feeder) / gain, ohm_kw)
    squared *= gain[:, None]
    return squared


def linear_squared_voltage(feeder: Feeder, kw: Floats, kvar: Floats) -> Floats:
    """LinDistFlow: each line lowers squared voltage by `2 (r P + x Q) / (1000 kv^2)`."""
    p = line_flows(feeder, kw + feeder.shunt_kw[:, None])
    q = line_flows(feeder, kvar + feeder.shunt_kvar[:, None])
    return _squared_voltage(feeder, feeder.r_ohm[:, None] * p + feeder.x_ohm[:, None] * q)


def linear_voltage_pu(feeder: Feeder, kw: Floats, kvar: Floats) -> Floats:
    return np.sqrt(np.maximum(linear_squared_voltage(feeder, kw, kvar), 0))


class DistFlow(NamedTuple):
    voltage_pu: Floats
    kw: Floats
    kvar: Floats
    end_pu: Floats
    """Each line's flow away from the source, and its voltage, at the end where the power enters it."""


def ac_voltage_pu(feeder: Feeder, kw: Floats, kvar: Floats) -> Floats:
    return dist_flow(feeder, kw, kvar).voltage_pu


def dist_flow(feeder: Feeder, kw: Floats, kvar: Floats) -> DistFlow:
    """The full DistFlow equations, by backward and forward sweeps. NaN in a slot where the voltage collapses.

    Loads draw constant power, and shunts have constant impedance.
    """
    r, x = feeder.r_ohm[:, None], feeder.x_ohm[:, None]
    squared = np.outer(boost(feeder) * feeder.source_pu**2, np.ones(kw.shape[1]))
    loss_per_ohm = np.zeros(kw.shape)  # the squared current, in kW an ohm
    with np.errstate(all="ignore"):
        for _ in range(_MAX_SWEEPS):
            p = line_flows(feeder, kw + feeder.shunt_kw[:, None] * squared + r * loss_per_ohm)
            q = line_flows(feeder, kvar + feeder.shunt_kvar[:, None] * squared + x * loss_per_ohm)
            last, squared = (
                squared,
                _squared_voltage(feeder, r * p + x * q - (r**2 + x**2) * loss_per_ohm / 2),
            )
            squared[:, (squared <= 0).any(0)] = np.nan
            sending = squared[feeder.parent] * feeder.ratio[:, None] ** 2
            loss_per_ohm = (p**2 + q**2) / (1000 * feeder.kv**2 * sending)
            moving = np.abs(squared - last).max(0) > _SETTLED
            if not moving.any():
                break
    squared[:, moving] = sending[:, moving] = p[:, moving] = np.nan
    if (back := p < 0).any():
        p, q = p - back * r * loss_per_ohm, q - back * x * loss_per_ohm
        sending[back] = squared[back]
    return DistFlow(np.sqrt(squared), p, q, np.sqrt(sending))
