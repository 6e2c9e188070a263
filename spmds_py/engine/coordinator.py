"""What the round loop asks of a coordinator."""

from typing import Protocol

from .answer import Proof
from .gap import Duals
from .problem import Problem
from .protocol import Broadcast, FarEnd, Sums, Terms


class Coordinator(Protocol):
    problem: Problem
    terms: Terms

    def can_pose(self, problem: Problem) -> bool:
        """Whether it can go on with this problem, for the same chargers."""

    def pose(self, problem: Problem) -> None: ...

    def respond(self, sums: Sums) -> Broadcast:
        """The next broadcast, from what the chargers have uploaded."""

    def duals(self) -> Duals:
        """The prices of the last broadcast. The arrays may change with the next."""

    def wants_proof(self) -> bool:
        """Whether it would `learn` from an attempt at a proof now, even one that must fail."""

    def learn(self, proof: Proof) -> None: ...

    def converged(self, far_end: FarEnd) -> bool:
        """The method's own stopping rule, if it has one besides the proof."""
