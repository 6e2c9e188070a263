"""What the engine says of a problem."""

from enum import StrEnum
from math import inf
from typing import NamedTuple

from spmds_py.model.checks import Floats


class Ending(StrEnum):
    """Why the rounds stopped. The values are the words of `Result.status`."""

    OPTIMAL = "optimal"
    """The limits hold, and the objective is proved to be within the tolerance of the least."""
    CONVERGED = "converged"
    """The method's own rule stopped it, with no proof."""
    ROUND_LIMIT = "round_limit"
    INFEASIBLE = "infeasible"
    """It is proved that no schedule meets every limit."""


class Proof(NamedTuple):
    """What is proved of a schedule. By default, nothing."""

    optimal: bool = False
    gap: float = 1.0
    """At most this share of the objective is above the optimum."""
    curve_error_kw: float | None = None
    """The total load is at most this far from the optimal one, as an RMS. `None` if a limit is broken."""
    unsettled: float = inf
    """The part of the gap that only the chargers' moves can close, over the gap that is allowed."""
    strained: float = inf
    """The same for the rest of the gap, or the limits' excess in tolerances if that is more."""


class Answer(NamedTuple):
    ending: Ending
    load_kw: Floats
    """The charging load, (nodes, K)."""
    proof: Proof


class Overload(NamedTuple):
    """A proof that no schedule exists: each one's `weights . (G z - limit)` is at least `broken_by`.

    A weight is positive on a row's room, and negative on its floor.
    """

    weights: Floats
    broken_by: float
