"""A schedule with the story of how it was reached, on its way to becoming a `Result`."""

from dataclasses import dataclass, field

from spmds_py.engine.answer import Answer
from spmds_py.engine.coordinator import Coordinator
from spmds_py.model.checks import Flags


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
    coordinator: Coordinator | None = None
    """The one that made the schedule, if any did."""
    remarks: tuple[str, ...] = ()
