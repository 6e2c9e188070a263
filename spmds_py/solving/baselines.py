"""Schedules made without rounds: charging at once, and a central solver."""

from typing import Any, NamedTuple

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import Sessions
from spmds_py.errors import import_extra
from spmds_py.model.checks import Floats, Singles
from spmds_py.stopwatch import untimed


def uncontrolled_rates(sessions: Sessions) -> Singles:
    """Every car charges as fast as it can from the moment it is plugged in."""
    before = np.cumsum(sessions.cap, 1, dtype=np.float64) - sessions.cap
    return np.clip(sessions.need[:, None] - before, 0, sessions.cap).astype(np.float32)


class SparseProgram(NamedTuple):
    """Minimise `1/2 x' P x + c' x` subject to `A x = b` and `lower <= x <= upper`.

    The variables, each slot by slot: the rates of plugged-in cars, every node's flow, every node's drop.
    The source's flow is the total charging load.
    """

    P: Any
    c: Floats
    A: Any
    b: Floats
    lower: Floats
    upper: Floats
    unit_kw: float
    """Flows are in this unit, and the objective in its square. Solvers are much faster on numbers near 1."""
    unit_drop: float


def branch_flow_program(problem: Problem) -> SparseProgram:
    """The problem in sparse branch-flow form, less the objective's constant `|base|^2 / 2`."""
    with untimed():
        from scipy import sparse

    sessions, tree, slots = problem.sessions, problem.tree, len(problem.base)
    car, slot = np.nonzero(sessions.cap)
    rates, cells, every_slot = len(car), tree.nodes * slots, sparse.eye(slots)
    unit_kw = float(sessions.max_kw @ sessions.need / slots) or 1.0
    unit_drop = unit_kw * float(tree.depth().max()) or 1.0

    feeds = sparse.coo_matrix(
        (np.ones(len(tree.order)), (tree.parent[tree.order], tree.order)), (tree.nodes,) * 2
    )
    balance = sparse.kron(sparse.eye(tree.nodes) - feeds, every_slot)
    draw = sparse.coo_matrix(
        (sessions.max_kw[car] / unit_kw, (sessions.node[car] * slots + slot, range(rates))), (cells, rates)
    )
    energy = sparse.coo_matrix((np.ones(rates), (car, range(rates))), (len(sessions.node), rates))
    ohm = sparse.kron(sparse.diags(tree.weight * unit_kw / unit_drop), every_slot)
    equations = sparse.bmat([[energy, None, None], [-draw, balance, None], [None, -ohm, balance.T]], "csc")
    equations.eliminate_zeros()

    most_flow = np.full((tree.nodes, slots), np.inf)
    most_flow[tree.lines] = problem.room[tree.nodes :] / (tree.line_weight * unit_kw)
    most_drop = problem.room[: tree.nodes] / unit_drop
    most_drop[tree.depth() == 0] = np.inf  # charging cannot move these voltages
    rest = np.zeros(2 * cells - slots)
    return SparseProgram(
        sparse.diags(np.r_[np.full(rates, sessions.rho / unit_kw**2), np.ones(slots), rest], format="csc"),
        np.r_[np.zeros(rates), problem.base / unit_kw, rest],
        equations,
        np.r_[sessions.need, np.zeros(2 * cells)],
        np.r_[np.zeros(rates), np.full(2 * cells, -np.inf)],
        np.r_[sessions.cap[car, slot], most_flow.ravel(), most_drop.ravel()],
        unit_kw,
        unit_drop,
    )


def _with_exact_energy(rates: Singles, sessions: Sessions) -> Singles:
    """A solver's error is absolute, which a tiny need cannot bear. Move toward the caps, or toward zero."""
    lacking = (sessions.need - rates.sum(1, dtype=np.float64))[:, None]
    give = np.where(lacking > 0, sessions.cap - rates, rates)
    share = lacking / np.maximum(give.sum(1, np.float64, keepdims=True), 1e-300)
    return np.clip(rates + np.clip(share, -1, 1) * give, 0, sessions.cap).astype(np.float32)


def central_rates(problem: Problem) -> tuple[Singles, Floats] | None:
    """PIQP's optimum and the limits' multipliers, or `None` if it finds none."""
    with untimed():
        piqp = import_extra("piqp", "central")
    sessions, tree, program = problem.sessions, problem.tree, branch_flow_program(problem)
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
    on_flow, on_drop = np.maximum(solver.result.z_bu[count:], 0).reshape(2, tree.nodes, -1)
    on_lines = on_flow[tree.lines] / (tree.line_weight * program.unit_kw)
    return rates, program.unit_kw**2 * np.vstack([on_drop / program.unit_drop, on_lines])
