"""What the round loop asks of a coordinator."""

from typing import Protocol

from spmds_py.model.checks import Floats

from .problem import Problem
from .protocol import Broadcast, Chargers, Sessions, Uploads


class Coordinator(Protocol):
    problem: Problem
    """Read afresh each round: its limits are eased when they prove impossible."""
    sessions: Sessions
    """What the chargers must be started with."""
    layout: str
    max_rows: int
    """The most rows that a broadcast will have."""
    load: Floats
    """The total load that the last broadcast priced, before centring."""

    def respond(self, uploads: Uploads) -> Broadcast:
        """The next broadcast, from what the chargers have uploaded."""

    def multipliers(self) -> Floats:
        """The limits' multipliers, (rows of G, slots)."""

    def converged(self, chargers: Chargers) -> bool:
        """The method's own stopping rule, if it has one besides the proof."""
