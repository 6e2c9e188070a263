"""Schedules made without rounds: charging at once, and a central solver."""

from typing import Any, NamedTuple

import numpy as np

from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.problem import Problem
from spmds_py.errors import import_extra
from spmds_py.grid.network import Tree
from spmds_py.model.checks import Floats, Indices, Singles
from spmds_py.stopwatch import untimed


def uncontrolled_rates(sessions: Sessions) -> Singles:
    """Every car charges as fast as it can from the moment it is plugged in."""
    before = np.cumsum(sessions.cap, 1, dtype=np.float64) - sessions.cap
    return np.clip(sessions.need[:, None] - before, 0, sessions.cap).astype(np.float32)


class SparseProgram(NamedTuple):
    """Minimise `1/2 x' P x + c' x` subject to `A x = b` and `lower <= x <= upper`.

    The variables, each slot by slot: the rates of plugged-in cars, every node's flow, every node's drop.
    The source's flow is the total charging load. For a matrix they are the rates, that total, and the rows.
    """

    P: Any
    c: Floats
    A: Any
    b: Floats
    lower: Floats
    upper: Floats
    variable: Indices
    """For each row of G, which of the variables after the rates it bounds."""
    unit_price: Floats
    """Turns those bounds' multipliers into the rows'. Solvers are much faster on numbers near 1."""


def branch_flow_program(problem: Problem, sessions: Sessions) -> SparseProgram:
    """The problem in sparse branch-flow form, less a constant."""
    with untimed():
        from scipy import sparse

    network, slots = problem.network, len(problem.base)
    car, slot = np.nonzero(sessions.cap)
    rates, every_slot, unit_kw = len(car), sparse.eye(slots), problem.mean_kw
    cells = network.nodes * slots
    draw = sparse.coo_matrix(
        (sessions.max_kw[car] / unit_kw, (sessions.node[car] * slots + slot, range(rates))), (cells, rates)
    )
    energy = sparse.coo_matrix((np.ones(rates), (car, range(rates))), (len(sessions.node), rates))
    if isinstance(network, Tree):
        unit_drop = unit_kw * float(network.depth().max()) or 1.0
        edges = np.ones(len(network.order)), (network.parent[network.order], network.order)
        balance = sparse.kron(
            sparse.eye(network.nodes) - sparse.coo_matrix(edges, (network.nodes,) * 2), every_slot
        )
        ohm = sparse.kron(sparse.diags(network.weight * unit_kw / unit_drop), every_slot)
        blocks = [[energy, None, None], [-draw, balance, None], [None, -ohm, balance.T]]
        variable = np.r_[network.nodes + np.arange(network.nodes), network.lines]
        unit = np.r_[
            np.full(network.nodes, unit_drop), np.full(len(network.lines), network.line_weight * unit_kw)
        ]
    else:
        unit = unit_kw * np.maximum(np.abs(network.entries).max(1, initial=0), 1e-300)
        rows = np.vstack([np.ones(network.nodes), network.entries * unit_kw / unit[:, None]])
        sums = sparse.kron(sparse.csr_matrix(rows), every_slot) @ draw
        blocks, variable = [[energy, None], [-sums, sparse.eye(sums.shape[0])]], 1 + np.arange(network.size)
    equations = sparse.bmat(blocks, "csc")
    equations.eliminate_zeros()

    lower, upper = np.full((2, (equations.shape[1] - rates) // slots, slots), [[[-np.inf]], [[np.inf]]])
    moved = network.squared().apply(np.ones((network.nodes, 1))) > 0  # charging cannot move the other rows
    lower[variable] = np.where(moved, problem.floor / unit[:, None], -np.inf)
    upper[variable] = np.where(moved, problem.room / unit[:, None], np.inf)
    rest = np.zeros(lower.size - slots)
    return SparseProgram(
        sparse.diags(np.r_[np.full(rates, sessions.rho / unit_kw**2), np.ones(slots), rest], format="csc"),
        np.r_[np.zeros(rates), problem.priced_base / unit_kw, rest],
        equations,
        np.r_[sessions.need, np.zeros(lower.size)],
        np.r_[np.zeros(rates), lower.ravel()],
        np.r_[sessions.cap[car, slot], upper.ravel()],
        variable,
        unit_kw**2 / unit,
    )


def _with_exact_energy(rates: Singles, sessions: Sessions) -> Singles:
    """A solver's error is absolute, which a tiny need cannot bear. Move toward the caps, or toward zero."""
    lacking = (sessions.need - rates.sum(1, dtype=np.float64))[:, None]
    give = np.where(lacking > 0, sessions.cap - rates, rates)
    share = lacking / np.maximum(give.sum(1, np.float64, keepdims=True), 1e-300)
    return np.clip(rates + np.clip(share, -1, 1) * give, 0, sessions.cap).astype(np.float32)


def central_rates(problem: Problem, sessions: Sessions) -> tuple[Singles, Floats] | None:
    """PIQP's optimum and the limits' multipliers, or `None` if it finds none."""
    with untimed():
        piqp = import_extra("piqp", "central")
    program = branch_flow_program(problem, sessions)
    solver = piqp.SparseSolver()
    solver.settings.eps_duality_gap_abs = 1e-10
    solver.setup(program.P, program.c, program.A, program.b, x_l=program.lower, x_u=program.upper)
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    plugged = sessions.cap > 0
    count = np.count_nonzero(plugged)
    rates = np.zeros_like(sessions.cap)
    rates[plugged] = np.clip(solver.result.x[:count], 0, sessions.cap[plugged])
    rates = _with_exact_energy(rates, sessions)
    signed = np.maximum(solver.result.z_bu, 0) - np.maximum(solver.result.z_bl, 0)
    return rates, program.unit_price[:, None] * signed[count:].reshape(-1, len(problem.base))[
        program.variable
    ]
