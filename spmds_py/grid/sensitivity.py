"""How a circuit's gauges answer a kW at each place, from one factorisation of its admittance matrix.

With the sources shorted, `Y dV = -dI`, and a load's current is `conj(S / V)`. That holds for any connection
of transformers, for neutrals and for meshes. It leaves out how the other loads and the controls answer, which
the correction to the AC flow makes up for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spmds_py.model.checks import Floats, Indices
from spmds_py.model.circuit import EARTH, Circuit, Phasors
from spmds_py.model.phases import Place

_COLLAPSED = 0.8
_AT_ONCE = 64  # right-hand sides


class Legs(NamedTuple):
    """Loads at some places, split into legs that each lie between two conductors."""

    ends: sparse.csr_array
    """(legs, conductors): gives the voltage across each."""
    share: sparse.csr_array
    """(legs, places): gives the power of each, in the circuit's unit, from kW."""

    @classmethod
    def of(cls, circuit: Circuit, places: Sequence[Place]) -> "Legs":
        own = [circuit.wiring[node].legs(connection) for node, connection in places]
        counts = np.array(list(map(len, own)))
        place = np.arange(len(places)).repeat(counts)
        node, legs = np.array([node for node, _ in places])[place], np.arange(len(place))
        wires = circuit.conductors[node[:, None], np.concatenate(own)]
        leg, end = np.nonzero(wires != EARTH)
        return cls(
            sparse.csr_array((1.0 - 2 * end, (leg, wires[leg, end])), (len(legs), len(circuit.volts))),
            sparse.csr_array((circuit.kw / counts[place], (legs, place))),
        )


class Sensitivity:
    """The circuit made linear at the conductors' `volts`, or at its typical ones if those have collapsed."""

    def __init__(self, circuit: Circuit, places: Sequence[Place], volts: Phasors) -> None:
        legs, self._gauges = Legs.of(circuit, places), circuit.gauges.matrix
        if not (np.abs(legs.ends @ volts) > _COLLAPSED * np.abs(legs.ends @ circuit.volts)).all():
            volts = circuit.volts
        self._solve = splu(circuit.admittance).solve
        self._amps = -legs.ends.T @ sparse.diags_array(1 / np.conj(legs.ends @ volts)) @ legs.share
        self.values: Phasors = self._gauges @ volts

    def response(self, place_kw: Floats) -> Phasors:
        """(gauges, columns): how far each moves under this load."""
        return self._gauges @ self._solve(self._amps @ place_kw)

    def rows(self, gauges: Indices) -> Phasors:
        """(len(gauges), places): how far each moves for a kW at each place. It solves for the fewer."""
        rows, chosen = np.empty((len(gauges), self._amps.shape[1]), complex), self._gauges[gauges]
        for first in range(0, min(rows.shape), _AT_ONCE):
            some = np.s_[first : first + _AT_ONCE]
            if len(rows) <= rows.shape[1]:
                rows[some] = (self._amps.T @ self._solve(chosen[some].toarray().T, "T")).T
            else:
                rows[:, some] = chosen @ self._solve(self._amps[:, some].toarray())
        return rows
