"""A schedule with the story of how it was reached, on its way to becoming a `Result`."""

from dataclasses import dataclass, field

import numpy as np

from spmds_py.engine.answer import Answer
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import Link
from spmds_py.engine.rounds import Rounds
from spmds_py.model.checks import Flags, Singles


@dataclass(frozen=True, eq=False)
class Blame:
    """What the proofs of an overload name."""

    at_fault: dict[str, Flags] = field(default_factory=dict)
    """For each cause, `base load` or `fleet`, the (rows, slots) in its proofs."""
    proved_in_round: int | None = None
    """When the first was found; 0 if the base load showed it."""

    def __bool__(self) -> bool:
        return bool(self.at_fault)

    def __or__(self, later: "Blame") -> "Blame":
        merged = {cause: flags | self.at_fault.get(cause, False) for cause, flags in later.at_fault.items()}
        return Blame(self.at_fault | merged, (self or later).proved_in_round)


@dataclass(frozen=True, eq=False)
class Outcome:
    answer: Answer
    blame: Blame = field(default_factory=Blame)
    rounds: Rounds | None = None
    """Those that made the schedule."""
    made: Singles | None = None
    """Or else the rates."""
    remarks: tuple[str, ...] = ()

    def rates(self, last: bool = False) -> Singles:
        """(chargers, slots). Ask before the rounds go on. After the `last` time, they cannot."""
        far_end = self.rounds.far_end if self.rounds else None
        if last and isinstance(far_end, Link) and isinstance(far_end.chargers, HostFleet):
            rates: Singles | None = far_end.chargers.close()
        else:
            rates = far_end.rates() if far_end else self.made
        assert rates is not None
        return np.ascontiguousarray(rates[:, : self.answer.load_kw.shape[1]])
