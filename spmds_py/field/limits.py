"""A site's limits through time. They are worked out once, and each plan takes a window of them."""

from dataclasses import replace

import numpy as np

from spmds_py.engine.problem import Problem


def worst_case(problem: Problem) -> Problem:
    """The limits with no credit for load that eases one, since a car may stop at any moment."""
    return replace(problem, tree=problem.tree._replace(matrix=np.maximum(problem.tree.matrix, 0)))


def window(limits: Problem, first: int, slots: int | None = None) -> Problem:
    """So many slots from `first` on, or all that are left. Its sessions are for the caller to replace."""
    kept = np.s_[..., first : None if slots is None else first + slots]
    return replace(limits, base=limits.base[kept].copy(), headroom=limits.headroom[kept].copy())
