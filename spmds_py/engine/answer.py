"""What the engine says of a problem."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from spmds_py.model.checks import Floats, Singles


class Ending(StrEnum):
    """Why the rounds stopped. The values are the words of `Result.status`."""

    OPTIMAL = "optimal"
    """The limits hold, and the objective is proved to be within the tolerance of the least."""
    CONVERGED = "converged"
    """The method's own rule stopped it, with no proof."""
    ROUND_LIMIT = "round_limit"
    INFEASIBLE = "infeasible"
    """It is proved that no schedule meets every limit."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A schedule, and what is proved of it."""

    ending: Ending
    rates: Singles
    gap: float
    """At most this share of the objective is above the optimum."""


class Overload(NamedTuple):
    """A proof that no schedule exists: each one's `weights . G z` is at least `least`, which is too much."""

    weights: Floats
    least: float
