"""The paper's general problem: agents that share an objective and the limits `A x <= b`.

    minimise  F(x)   subject to   x_i in its own set,   A x <= b

Each agent takes the shrunken primal step, and the coordinator the same dual step as for charging.

>>> import numpy as np
>>> problem = CoupledProblem(lambda x: x - 1, lambda x: np.maximum(x, 0), A=[[1, 1]], b=[1])
>>> solve_coupled(problem, [0, 0], alpha=0.1, beta=0.1, method="spds").x.round(3).tolist()
[0.5, 0.5]
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.engine.rounds import take_turns
from spmds_py.errors import InputError
from spmds_py.grid.network import Matrix
from spmds_py.model.checks import Floats, number, one_of, shaped, whole

from .grouping import Grouping
from .multi_dual import MultiDual

PAPER_METHODS = ("spmds", "spds", "rpds")


@dataclass(frozen=True, eq=False)
class CoupledProblem:
    """`x` is a vector. Variables and rows count from 0."""

    gradient: Callable[[Floats], Floats]
    """F's gradient at x."""
    project: Callable[[Floats], Floats]
    """The nearest x that lies in every agent's own set."""
    A: ArrayLike
    b: ArrayLike
    groups: Sequence[Sequence[int]] | None = None
    """For SPMDS: each group's variables."""
    subsets: Sequence[Sequence[int]] | None = None
    """For SPMDS: the rows that each group watches, equally many for each."""


@dataclass(frozen=True, eq=False)
class CoupledResult:
    status: str
    """`converged` by the paper's stopping rule, or `round_limit`."""
    path: Floats = field(repr=False)
    """x at the start and after each round."""
    excess: float
    """The largest entry of `A x - b`. Above zero, a limit is not met."""

    @property
    def x(self) -> Floats:
        return self.path[-1]

    @property
    def rounds(self) -> int:
        return len(self.path) - 1


def solve_coupled(
    problem: CoupledProblem,
    start: ArrayLike,
    *,
    alpha: ArrayLike,
    beta: ArrayLike,
    method: str = "spmds",
    tau: float = 0.98,
    nu: float = 0.1,
    lambda_max: float | None = None,
    epsilon: float = 1e-9,
    max_rounds: int = 1000,
) -> CoupledResult:
    """`alpha` is one step or one a variable, and `beta` one or one a group. RPDS uses `nu` and not `tau`."""
    one_of("method", method, PAPER_METHODS)
    if np.ndim(problem.A) != 2:
        raise InputError("A: expected a matrix")
    limits, size = np.shape(problem.A)
    matrix, b = shaped("A", problem.A, (limits, size)), shaped("b", problem.b, (limits,))
    path, step = [shaped("start", start, (size,))], shaped("alpha", alpha, (size,))
    tau, nu = (1.0, number("nu", nu)) if method == "rpds" else (number("tau", tau, 0, 1, positive=True), 0.0)
    grouping = (
        _grouping(problem.groups, problem.subsets, limits, size)
        if method == "spmds"
        else _grouping([range(size)], [range(limits)], limits, size)
    )
    dual = MultiDual(Matrix(matrix), grouping, 1, beta, tau, nu, lambda_max)
    coefficients = dual.coefficients()

    def respond(x: Floats) -> Floats:
        multipliers = dual.combined()[:, 0]
        dual.ascend(x[:, None], b[:, None])  # both steps start from the same point, as in the paper
        return multipliers

    def exchange(multipliers: Floats) -> Floats:
        x = path[-1]
        slope = problem.gradient(x) + nu * x + coefficients @ multipliers
        return problem.project(problem.project(tau * x - step * slope) / tau)

    status = "round_limit"
    turns = 2 * whole("max_rounds", max_rounds, 1, 10**9)
    for x in islice(take_turns(respond, exchange, path[0]), 1, turns, 2):
        path.append(x)
        if np.linalg.norm(x - path[-2]) + dual.change < epsilon:
            status = "converged"
            break
    return CoupledResult(status, np.array(path), float((matrix @ path[-1] - b).max()))


def _grouping(
    groups: Sequence[Sequence[int]] | None, subsets: Sequence[Sequence[int]] | None, limits: int, size: int
) -> Grouping:
    if groups is None or subsets is None or len(groups) != len(subsets):
        raise InputError("SPMDS needs groups, and a subset of the rows for each")
    if sorted(variable for members in groups for variable in members) != list(range(size)):
        raise InputError(f"groups: each of the {size} variables must be in exactly one")
    if len(set(map(len, subsets))) != 1 or {row for rows in subsets for row in rows} != set(range(limits)):
        raise InputError(f"subsets: they must be equally long, and together cover the {limits} rows")
    group = np.empty(size, np.int32)
    for index, members in enumerate(groups):
        group[list(members)] = index
    return Grouping(group, np.array(subsets, np.int32))
