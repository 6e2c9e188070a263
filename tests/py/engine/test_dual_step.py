"""The dual step, on a tree and on a matrix, against PIQP on each slot's own problem."""

import numpy as np
import piqp
import pytest

from spmds_py.engine.active.dual_step import DualStep
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import Census
from spmds_py.grid.network import Matrix, Tree


def drawn(seed, dense):
    """Limits on both sides that the load `inside` meets, and a load that is far from meeting them."""
    rng = np.random.default_rng(seed)
    nodes, slots, reach = int(rng.integers(2, 40)), int(rng.choice([1, 16, 19])), rng.choice([1, 4, 40])
    parent = np.r_[0, rng.integers(np.maximum(np.arange(1, nodes) - reach, 0), np.arange(1, nodes))].astype(
        np.int32
    )
    order, ohm = np.arange(1, nodes, dtype=np.int32), rng.random(nodes) * (rng.random(nodes) < 0.8)
    network = Tree(parent, order, ohm, order[rng.random(nodes - 1) < 0.5], 2.0)
    if dense:
        network = Matrix(rng.normal(size=(2 * nodes, nodes)))
    weights = rng.random((nodes, slots)) * (rng.random((nodes, slots)) < 0.8)
    inside = rng.uniform(1, 2, (nodes, slots))
    w, effect = inside + weights * rng.normal(0, 5, (nodes, slots)), network.apply(inside)
    room = np.abs(effect) + rng.exponential(0.3, effect.shape) + 0.01
    floor = effect - rng.exponential(0.3, effect.shape) - 0.01
    census = Census(np.ones(nodes, np.int32), np.full((nodes, slots), 99.0), np.ones(nodes), nodes, 1.0)
    base = rng.random(slots) * 3
    return Problem(census, network, base - base.min(), room, np.full(len(room), 1e-7), 0.0, floor), w, weights


def nearest_load(matrix, base, w, weights, floor, room):
    """In terms of the prices q: the load is `w - weights q`."""
    solver, effect = piqp.DenseSolver(), matrix @ w
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    curve = np.diag(weights + (weights == 0)) + np.outer(weights, weights)
    rows = np.asfortranarray(-matrix * weights)
    solver.setup(
        np.asfortranarray(curve), -weights * (base + w.sum()), G=rows, h_l=floor - effect, h_u=room - effect
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    return w - weights * solver.result.x


@pytest.mark.parametrize("dense", [False, True], ids=["tree", "matrix"])
def test_the_prices_bring_the_load_to_the_nearest_that_meets_both_bounds(dense):
    signs = set()
    for seed in range(20):
        problem, w, weights = drawn(seed, dense)
        network, step, price = problem.network, DualStep(problem), np.empty_like(w)
        for _ in range(150):  # each call pulls toward the last one's multipliers
            step.settle(problem, w, weights, 0.01, price)
        load, matrix = w - weights * price, network.rows(np.arange(network.size)).T
        np.testing.assert_allclose(price, step.load + network.transpose(step.multipliers), atol=1e-5)
        np.testing.assert_allclose(step.load, problem.base + load.sum(0), atol=1e-5)
        kept = step.needed  # the others are implied only for loads that are not negative
        for t in (0, -1):
            bounds = np.broadcast_to(problem.floor, problem.room.shape)[kept, t], problem.room[kept, t]
            wanted = nearest_load(matrix[kept], problem.base[t], w[:, t], weights[:, t], *bounds)
            np.testing.assert_allclose(load[:, t], wanted, atol=1e-4, err_msg=str(seed))
        signs |= set(np.sign(step.multipliers).ravel())
    assert signs == {-1, 0, 1}
