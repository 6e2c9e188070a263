"""Which of a solved model's conductors are neutrals, and the four-wire systems that have no earth at all."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmds_py.model.checks import Flags, Indices
from spmds_py.model.circuit import EARTH

from .solved import IMPEDANCES, TRANSFORMERS, Solved

_ADRIFT_PU = 0.02


def supplied(model: Solved) -> Flags:
    """By conductor: whether a line, a reactor or a secondary winding reaches it.

    The loose star point of a capacitor bank, a motor or a primary winding is no neutral for a car.
    """
    reached = np.zeros(len(model.volts), bool)
    for one in model.elements:
        if one.kind in ("line", "reactor", "vsource", *TRANSFORMERS):
            reached[one.conductors[int(one.kind in TRANSFORMERS) :]] = True
    return reached


def refer_to_star_points(model: Solved) -> None:
    """With no earth, stray capacitance alone sets the voltages to earth, and it can set them anywhere."""
    stars = [
        star
        for one in model.elements
        if one.kind in TRANSFORMERS and one.phases == 3
        for star in one.conductors[1:, -1]
        if model.number[star] > 3
    ]
    if not stars:
        return
    system = _systems(model)
    for star in stars:
        if system[star] != system[EARTH] and abs(model.volts[star]) > _ADRIFT_PU * model.base_volts[star]:
            model.refer(system == system[star], model.volts[star])


def _systems(model: Solved) -> Indices:
    """By conductor: a number that those share between which a wire, a winding or a load conducts."""
    joined, size = [], len(model.volts)
    for one in model.elements:
        if one.kind in IMPEDANCES and len(one.conductors) == 2:
            joined.append(one.conductors[:, one.closed.all(0)])
        else:
            near, far = np.array(np.nonzero(one.admittance))
            width = len(one.admittance) if one.kind == "vsource" else one.conductors.shape[1]
            joined.append(one.conductors.ravel()[np.array([near, far])[:, near // width == far // width]])
    near, far = np.hstack(joined) % size
    return connected_components(sparse.csr_array((np.ones(len(near)), (near, far)), (size, size)))[1]
