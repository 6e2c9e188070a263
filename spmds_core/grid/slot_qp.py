"""One slot's dual problem: minimise `1/2 x' Q x - c' x` over `x >= 0`, by an active set that starts warm.

This is Lawson and Hanson's method on the Gram form. A slight pull toward the starting point keeps rounding
from making `Q` singular, and vanishes as the rounds converge.
"""

from math import sqrt
from typing import Any

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.memory import at

from .weighing import inner

_PULL = 1e-11  # of Q's diagonal
VECTORS = 4
"""Rows of float64 scratch that `solve_slot` needs besides the factor."""


@inlined
def _factor_rows(q: Any, chosen: Any, first: int, count: int, factor: Any) -> None:
    """Rows `first..count` of the Cholesky factor of Q's `chosen` part. Its diagonal holds reciprocals."""
    width = factor.shape[1]
    for i in range(first, count):
        for j in range(i + 1):
            pull = _PULL * q[chosen[i], chosen[j]]
            entry = q[chosen[i], chosen[j]] - inner(at(factor, i * width), at(factor, j * width), j)
            factor[i, j] = entry * factor[j, j] if j < i else 1 / sqrt(max(entry + pull, pull))


@inlined
def _substitute(factor: Any, count: int, values: Any) -> None:
    for i in range(count):
        values[i] = (values[i] - inner(at(factor, i * factor.shape[1]), values, i)) * factor[i, i]
    for i in range(count - 1, -1, -1):
        values[i] *= factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * values[i]


@inlined
def solve_slot(q: Any, size: int, x: Any, vectors: Any, chosen: Any, factor: Any, factored: int) -> int:
    """Overwrite `x[:size]` with the minimiser.

    `vectors[0]` holds c, and `vectors[1]` how far each entry of `c - Q x` may stay above zero.
    `factor` is for the first `factored` of `chosen`. Returns that count anew: it stands while Q does.
    """
    c, allowed, origin, trial = vectors[0], vectors[1], vectors[2], at(vectors[3], 0)
    for i in range(size):
        origin[i] = trial[i] = x[i]
    count = 0
    while count < factored and x[chosen[count]] > 0:
        trial[chosen[count]] = 0.0
        count += 1
    factored = count
    for i in range(size):
        if trial[i] > 0:
            chosen[count] = i
            count += 1
    for _ in range(10 + 6 * size):
        _factor_rows(q, chosen, factored, count, factor)
        factored = count
        for k in range(count):
            i = chosen[k]
            trial[k] = c[i] + _PULL * q[i, i] * origin[i]
        _substitute(factor, count, trial)

        share, blocking = 1.0, -1
        for k in range(count):
            now = x[chosen[k]]
            if trial[k] < 0 and now < share * (now - trial[k]):
                share, blocking = now / (now - trial[k]), k
        for k in range(count):
            x[chosen[k]] = max(x[chosen[k]] + share * (trial[k] - x[chosen[k]]), 0.0)
        if blocking >= 0:
            x[chosen[blocking]] = 0.0
            count, factored = count - 1, blocking
            for k in range(blocking, count):
                chosen[k] = chosen[k + 1]
            continue

        steepest, entering = 0.0, -1
        for i in range(size):
            if x[i] == 0:
                pressure = c[i]
                for k in range(count):
                    pressure -= q[i, chosen[k]] * x[chosen[k]]
                if pressure > allowed[i] and q[i, i] > 0 and pressure * pressure > steepest * q[i, i]:
                    steepest, entering = pressure * pressure / q[i, i], i
        if entering < 0 or count == size:
            break
        chosen[count] = entering
        count += 1
    return factored
