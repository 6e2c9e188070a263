"""The paper's congestion problem: five users choose their rates over nine shared links.

minimise  |A x|^2 - sum_i k_i log(1 + x_i)   subject to   x >= 0,   A x <= 1
"""

import numpy as np

from spmds_py.model.checks import Floats

from .general import PAPER_METHODS, CoupledProblem, CoupledResult, solve_coupled

ITERATIONS = 1000
ROUTES = ((2, 3, 6), (2, 5, 9), (1, 5, 9), (4, 6, 9), (8, 9))
UTILITY = np.array([10.0, 0, 10, 10, 10])
GROUPS, SUBSETS = [[0, 1], [2, 3, 4]], [range(5), range(4, 9)]
_LINKS = np.array([[float(link in route) for route in ROUTES] for link in range(1, 10)])


def _cost(x: Floats) -> float:
    return float(np.sum((_LINKS @ x) ** 2) - UTILITY @ np.log1p(x))


def _gradient(x: Floats) -> Floats:
    return 2 * _LINKS.T @ (_LINKS @ x) - UTILITY / (1 + x)


def optimum() -> Floats:
    """The rates that a central solver finds."""
    from scipy.optimize import LinearConstraint, minimize

    return minimize(
        _cost,
        np.zeros(len(ROUTES)),
        jac=_gradient,
        method="SLSQP",
        bounds=[(0, None)] * len(ROUTES),
        constraints=LinearConstraint(_LINKS, ub=1),
        options={"ftol": 1e-14},
    ).x


def by_each_method() -> dict[str, CoupledResult]:
    """`ITERATIONS` rounds of each method, with the paper's start, steps, groups and subsets."""
    problem = CoupledProblem(_gradient, lambda x: np.maximum(x, 0), _LINKS, 1, groups=GROUPS, subsets=SUBSETS)
    return {
        method: solve_coupled(
            problem, 1, alpha=1e-3, beta=0.5, method=method, epsilon=0, max_rounds=ITERATIONS
        )
        for method in PAPER_METHODS
    }
