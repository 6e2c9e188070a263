"""A feeder table as three phases with an earthed neutral, for cars and fuses that are on one of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spmds_py.model import Feeder
from spmds_py.model.checks import Floats, Indices
from spmds_py.model.circuit import EARTH, Circuit, Demand, Flow, Gauges, Phasors, Powers
from spmds_py.model.phases import Wiring

from .ratings import stated_limits
from .sensitivity import Legs

_ANGLES = np.exp(-2j * np.pi / 3 * np.arange(3))
_LEAST_SHARE = 1e-6  # of the largest impedance: what a switch is given, so that it has an admittance
_MAX_ITERATIONS = 200
_SETTLED_PU = 1e-8


@dataclass(frozen=True, eq=False)
class TableCircuit(Circuit):
    """Conductor `3 j + k` is phase `k + 1` of node `j`, in volts. It has no loads but a `Demand`'s places."""

    source_amps: Phasors
    totals: sparse.csr_array
    """Adds the last gauges up from each phase's power. They are limits on all three phases together."""
    currents: sparse.csr_array
    ends: Indices
    """For those: the currents into the limited lines, and the conductors at their ends."""
    active_only: Indices
    """The gauges of limits in kW."""

    def flow(self, demand: Demand, raw_start: bool = False) -> Flow:
        """Loads draw their current at the last voltages, until those settle."""
        legs, solve = Legs.of(self, demand.places), splu(self.admittance).solve
        power = legs.share @ demand.place_kva
        volts = np.repeat(self.volts[:, None], len(demand.shape), 1)
        moving = np.arange(len(demand.shape))
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                last = volts[:, moving]
                drawn = legs.ends.T @ np.conj(power[:, moving] / (legs.ends @ last))
                volts[:, moving] = new = solve(self.source_amps[:, None] - drawn)
                moving = moving[~(np.abs(new - last).max(0) <= _SETTLED_PU * abs(self.volts[0]))]
                if not moving.size:
                    break
        volts[:, moving] = np.nan
        values = self.gauges.matrix @ volts
        values[len(values) - self.totals.shape[0] :] = self.totals @ (
            volts[self.ends].conj() * (self.currents @ volts)
        )
        values[self.active_only] = values[self.active_only].real
        return Flow(volts, values)


def table_circuit(feeder: Feeder) -> TableCircuit:
    nodes, lines, phase_volts = feeder.n + 1, np.arange(1, feeder.n + 1), 1000 * feeder.kv / np.sqrt(3)
    across = sparse.csr_array(
        (np.r_[feeder.ratio[1:], -np.ones(feeder.n)], (np.r_[lines, lines], np.r_[feeder.parent[1:], lines])),
        (nodes, nodes),
    )
    own, zero = _admittances(feeder)
    blocks = sparse.kron(sparse.diags_array(own), np.eye(3))
    blocks += sparse.kron(sparse.diags_array((zero - own) / 3), np.ones((3, 3)))
    across = sparse.kron(across, np.eye(3), "csr")
    currents = sparse.csr_array(blocks @ across)
    shunt = np.repeat(feeder.shunt_kw - 1j * feeder.shunt_kvar, 3) / (1000 * feeder.kv**2)
    source, stiff = np.zeros(3 * nodes, complex), np.abs(own).max() / _LEAST_SHARE
    source[:3], shunt[:3] = stiff * feeder.source_pu * phase_volts * _ANGLES, stiff
    admittance = (across.T @ currents + sparse.diags_array(shunt)).tocsc()
    volts = splu(admittance).solve(source)

    def wires(of: Indices) -> Indices:
        return (3 * of[:, None] + np.arange(3)).ravel()

    kw, kva, amps = stated_limits(feeder)
    fused, by_kw, by_kva = (np.flatnonzero(np.isfinite(one)).astype(np.int32) for one in (amps, kw, kva))
    # Power is measured at both ends, since it is more, by the losses, at the one where it enters.
    whole, near = np.r_[by_kw, by_kva].repeat(2), np.tile([True, False], len(by_kw) + len(by_kva))
    ends = wires(np.where(near, feeder.parent[whole], whole))
    weight = np.where(near, feeder.ratio[whole], 1) / (1000 * np.r_[kw[by_kw], kva[by_kva]].repeat(2))
    totals = sparse.csr_array(
        (weight.repeat(3), np.arange(len(ends)), 3 * np.arange(len(whole) + 1)), (len(whole), len(ends))
    )
    matrix = sparse.vstack(
        [
            sparse.eye_array(3 * nodes) / phase_volts,
            sparse.diags_array(1 / amps[fused].repeat(3)) @ currents[wires(fused)],
            totals @ sparse.diags_array(volts[ends].conj()) @ currents[wires(whole)],
        ],
        "csr",
    )
    node = np.r_[np.arange(nodes).repeat(3), fused.repeat(3), whole].astype(np.int32)
    phase = np.r_[np.tile([1, 2, 3], nodes + len(fused)), np.zeros(len(whole))].astype(np.int32)
    return TableCircuit(
        tool="a three-phase power flow",
        admittance=admittance,
        volts=volts,
        kw=1000,
        conductors=np.c_[np.full(nodes, EARTH), np.arange(3 * nodes).reshape(-1, 3)].astype(np.int32),
        wiring=(Wiring(),) * nodes,
        gauges=Gauges(
            matrix, node, phase, tuple(f"the line to {feeder.buses[n]}" for n in node[3 * nodes :])
        ),
        load_kva=np.zeros(nodes, complex),
        loads=Powers(),
        generators=Powers(),
        balanced=False,
        controlled=False,
        source_amps=source,
        totals=totals,
        currents=currents[wires(whole)],
        ends=ends,
        active_only=(len(node) - len(whole) + np.arange(2 * len(by_kw))).astype(np.int32),
    )


def _admittances(feeder: Feeder) -> tuple[Phasors, Phasors]:
    """Each line's positive- and zero-sequence admittance."""
    r0: Floats = feeder.r_ohm if feeder.r0_ohm is None else feeder.r0_ohm
    x0: Floats = feeder.x_ohm if feeder.x0_ohm is None else feeder.x0_ohm
    ohm = np.array([feeder.r_ohm + 1j * feeder.x_ohm, r0 + 1j * x0])
    least = _LEAST_SHARE * max(np.abs(ohm).max(), feeder.kv**2)
    own, zero = 1 / np.where(np.abs(ohm) < least, least, ohm)
    return own, zero
