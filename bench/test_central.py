"""`active` against three central solvers, at equal accuracy.

A peer gets the sparse branch-flow form, ready built. Its time is set-up and solve, at the loosest of its
tolerances whose answer is as accurate as ours must be: 1e-5 in objective, energy and voltage.
"""

import json
import subprocess
import sys
from time import perf_counter

import clarabel
import numpy as np
import osqp
import piqp
import pytest
from scipy import sparse

from bench.timing import measure, race
from spmds_py import load, solve
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.problem import Problem
from spmds_py.solving.baselines import branch_flow_program
from tests.support import case, expected, objective_error

TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8


def timed(run):
    started = perf_counter()
    return run(), perf_counter() - started


def by_piqp(program, tolerance, _):
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = tolerance
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tolerance

    def run():
        solver.setup(program.P, program.c, program.A, program.b, x_l=program.lower, x_u=program.upper)
        solver.solve()
        return solver.result.x

    return timed(run)


def by_osqp(program, tolerance, patience):
    bounded = np.isfinite(program.upper)
    matrix = sparse.vstack([program.A, sparse.eye(len(bounded), format="csr")[bounded]], "csc")
    lower, upper = np.r_[program.b, program.lower[bounded]], np.r_[program.b, program.upper[bounded]]
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "time_limit": patience, "max_iter": 10**6}
    solver = osqp.OSQP()

    def run():
        solver.setup(program.P, program.c, matrix, lower, upper, verbose=False, **settings)
        return solver.solve(raise_error=False).x

    return timed(run)


def by_clarabel(program, tolerance, patience):
    unit = sparse.eye(len(program.c), format="csr")
    above, below = np.isfinite(program.upper), np.isfinite(program.lower)
    matrix = sparse.vstack([program.A, unit[above], -unit[below]], "csc")
    bounds = np.r_[program.b, program.upper[above], -program.lower[below]]
    cones = [clarabel.ZeroConeT(len(program.b)), clarabel.NonnegativeConeT(len(bounds) - len(program.b))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, patience
    settings.direct_solve_method = "qdldl"  # several times faster here than its default
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    return timed(
        lambda: clarabel.DefaultSolver(program.P, program.c, matrix, bounds, cones, settings).solve().x
    )


PEERS = {"PIQP": by_piqp, "Clarabel": by_clarabel, "OSQP": by_osqp}


def is_accurate(name, problem, sessions, x):
    rates, plugged = np.zeros_like(sessions.cap), sessions.cap > 0
    rates[plugged] = np.clip(x[: np.count_nonzero(plugged)], 0, sessions.cap[plugged])
    node_kw = sessions.node_kw(rates)
    return (
        abs(
            problem.objective(node_kw.sum(0), np.square(rates, dtype=float).sum())
            / expected(name)["objective_kw2"]
            - 1
        )
        <= 1e-5
        and np.allclose(rates.sum(1, dtype=float), sessions.need, rtol=1e-5, atol=0)
        and problem.excess(problem.network.apply(node_kw)) <= 1
    )


def against_peers(name):
    scenario = load(case(name))
    problem, sessions, result = Problem.of(scenario), Sessions.of(scenario), solve(scenario)
    assert (result.status, objective_error(result, name) <= 1e-5) == ("optimal", True)
    program, peers, patience = branch_flow_program(problem, sessions), {}, 600.0
    for peer, run in PEERS.items():
        for tolerance in TOLERANCES:
            x, seconds = run(program, tolerance, patience)
            if seconds >= patience or is_accurate(name, problem, sessions, x):
                break
        accurate = is_accurate(name, problem, sessions, x)
        peers[peer] = {"seconds": seconds, "tolerance": tolerance, "accurate": bool(accurate)}
        if accurate:
            patience = min(patience, max(3 * seconds, 5.0))  # a peer this far behind need not finish

    def again(peer):
        return lambda: PEERS[peer](program, peers[peer]["tolerance"], 600.0)[1]

    rivals = {peer: again(peer) for peer, first in peers.items() if first["accurate"]}
    turns = 10 if patience <= 5 else 3
    best = race(turns, ours=lambda: min(solve(scenario).solve_seconds for _ in range(20)), **rivals)
    ours = best.pop("ours")
    for peer, seconds in best.items():
        peers[peer]["seconds"] = min(peers[peer]["seconds"], seconds)
    fastest = min(peer["seconds"] for peer in peers.values() if peer["accurate"])
    figures = {
        "name": name,
        "rounds": result.rounds,
        "seconds": ours,
        "peers": peers,
        "ratio": fastest / ours,
    }
    return figures | {"first_seconds": (first := first_solve(name)), "first_ratio": fastest / first}


def first_solve(name):
    """`solve_seconds` in a process that has not solved before."""
    command = [sys.executable, "-m", "spmds_py", "run", case(name), "--json"]
    runs = (subprocess.run(command, capture_output=True, check=True).stdout for _ in range(7))
    return min(json.loads(printed)["solve_seconds"] for printed in runs)


@pytest.mark.parametrize(
    ("name", "warm", "first"), [("ieee123", 120, 60), ("ieee8500", 50, 25)], ids=["ieee123", "ieee8500"]
)
def test_active_is_many_times_the_fastest_central_solver(benchmark, name, warm, first):
    figures = measure(benchmark, against_peers, name)
    assert (figures["ratio"] >= warm, figures["first_ratio"] >= first) == (True, True)
