"""A solved net's admittances and voltages, conductor by conductor, in pandapower's own per unit.

After `runpp` a conductor is a bus of its bus-branch model. After `runpp_3ph` there are three times as many:
all of phase a, then b, then c.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spmds_py.model.checks import Floats, Indices
from spmds_py.model.circuit import Phasors

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
_STIFF = 1e6  # times the largest admittance: holds a source's voltage


def cases(net: Any, balanced: bool) -> list[Any]:
    """The bus-branch model, or those of the zero, positive and negative sequence."""
    return [net._ppc] if balanced else [net._ppc0, net._ppc1, net._ppc2]


def conductor_volts(net: Any, balanced: bool) -> Phasors:
    from pandapower.pypower.idx_bus import VA, VM

    buses = np.array([case["bus"][:, [VM, VA]].real for case in cases(net, balanced)])
    volts = np.nan_to_num(buses[..., 0] * np.exp(1j * np.radians(buses[..., 1])))
    return (volts if balanced else _TO_PHASES @ volts).ravel()


def _by_phase(sequences: list[Any]) -> Any:
    from scipy import sparse

    if len(sequences) == 1:
        return sparse.csr_array(sequences[0])
    pairs = zip(_TO_PHASES.T, sequences, strict=True)
    return sparse.csr_array(sum(sparse.kron(np.outer(a, a.conj()) / 3, matrix) for a, matrix in pairs))


def _admittances(net: Any, balanced: bool) -> list[tuple[Any, Any, Any]]:
    """For each sequence: the buses' matrix, and those of the currents into the branches' two ends."""
    from pandapower.pypower.idx_brch import BR_STATUS
    from pandapower.pypower.makeYbus import makeYbus

    matrices = []
    for case in cases(net, balanced):
        branches = case["branch"].copy()
        branches[:, BR_STATUS] = case["internal"]["branch_is"]
        matrices.append(makeYbus(case["baseMVA"], np.nan_to_num(case["bus"]), np.nan_to_num(branches)))
    return matrices


def admittance(net: Any, balanced: bool) -> Any:
    from pandapower.pypower.idx_bus import BUS_TYPE, NONE, REF
    from scipy import sparse

    matrices = [matrix for matrix, _, _ in _admittances(net, balanced)]
    positive = len(matrices) // 2
    kind, stiff = cases(net, balanced)[positive]["bus"][:, BUS_TYPE], abs(matrices[positive]).max() * _STIFF
    for sequence, matrix in enumerate(matrices):
        loose = (kind == NONE) | (matrix.diagonal() == 0)
        matrices[sequence] = matrix + sparse.diags_array(
            loose + stiff * (kind == REF) * (sequence == positive)
        )
    return _by_phase(matrices).tocsc()


@dataclass(frozen=True, eq=False)
class Meters:
    """Where the gauges are. Their matrix changes with the taps."""

    buses: Indices
    ends: Indices
    """A branch's row, plus the number of branches for its far end."""
    scale: Floats
    """From the current at each of `ends` to a share of its rating."""

    def matrix(self, net: Any, balanced: bool) -> Any:
        """The voltages phase by phase, and then the currents likewise."""
        from scipy import sparse

        matrices, scale = _admittances(net, balanced), sparse.diags_array(self.scale)
        chosen = sparse.eye_array(matrices[0][0].shape[0], format="csr")[self.buses]
        currents = [scale @ sparse.vstack(ends, "csr")[self.ends] for _, *ends in matrices]
        return sparse.vstack([sparse.block_diag([chosen] * len(matrices)), _by_phase(currents)], "csr")
