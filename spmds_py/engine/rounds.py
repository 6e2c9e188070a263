"""The round loop. Whoever wants a schedule poses a problem to `Rounds.solve`, and reads its answer."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, TypeVar

from spmds_py.model import Settings
from spmds_py.stopwatch import now, untimed

from .answer import Answer, Ending, Overload
from .chargers.link import Traffic
from .coordinator import Coordinator
from .gap import HOLDS
from .problem import Problem
from .protocol import Broadcast, FarEnd, Question, Terms
from .referee import THOROUGH, Referee

Message = TypeVar("Message")
Reply = TypeVar("Reply")
Returned = TypeVar("Returned")
Steps = Generator[Broadcast | Question, None, Returned]
"""Work that pauses at each message, just before the far end is asked for the answer to it."""


def take_turns(
    respond: Callable[[Reply], Message], exchange: Callable[[Message], Reply], upload: Reply
) -> Iterator[Any]:
    """A coordinator responds to an upload, and the agents exchange that for the next. Yields each in turn."""
    while True:
        yield (message := respond(upload))
        yield (upload := exchange(message))


def complete(steps: Steps[Returned]) -> Returned:
    """Take every step without a pause."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


@dataclass
class Run:
    """How one solve reaches its chargers, and what it has spent. It may take several problems in turn."""

    settings: Settings
    connect: Callable[[Terms, Traffic], FarEnd]
    """Starts the chargers afresh on these terms."""
    watchers: list[Callable[[int, Coordinator, FarEnd], None]] = field(default_factory=list)
    """Called after each round, off the clock."""
    rounds: int = 0
    coordinator_seconds: float = 0.0
    traffic: Traffic = field(default_factory=Traffic)

    @property
    def rounds_left(self) -> int:
        return self.settings.max_rounds - self.rounds


class Rounds:
    """One coordinator and its chargers. Both keep their state from one `solve` to the next."""

    referee: Referee
    """Of the last `solve`, for further questions about its schedule."""

    def __init__(self, run: Run, coordinator: Coordinator) -> None:
        self.run, self.coordinator = run, coordinator
        self.far_end = run.connect(coordinator.terms, run.traffic)
        self._turns = take_turns(coordinator.respond, self.far_end.exchange, self.far_end.sums)
        self._begun = False

    def solve(
        self, problem: Problem, tolerance: float | None = None, until: int | None = None
    ) -> Steps[Answer | Overload]:
        """Take rounds until something is proved, the method stops, or the run has reached round `until`.

        `problem` is the coordinator's own, or one that it can `pose`. The defaults are the settings'.
        """
        run, coordinator, far_end = self.run, self.coordinator, self.far_end
        if problem is not coordinator.problem:
            coordinator.pose(problem)
        self.referee = referee = Referee(
            problem, far_end, run.settings.tolerance if tolerance is None else tolerance
        )
        last_round, ending = min(until or inf, run.settings.max_rounds), Ending.ROUND_LIMIT
        while run.rounds < last_round or not self._begun:
            yield from self._round()
            duals = coordinator.duals()
            if (exact := referee.is_worth_proving(duals)) or coordinator.wants_proof():
                proof = yield from referee.prove(duals, exact=exact)
                if exact and proof.optimal:
                    return Answer(Ending.OPTIMAL, referee.scales.load_kw, proof)
                coordinator.learn(proof)
            if found := (yield from referee.refute(duals.multipliers)):
                return found
            if far_end.all_have_answered() and coordinator.converged(far_end) and referee.excess() <= HOLDS:
                ending = Ending.CONVERGED
                break
        referee.excess()  # in case the question finds no answer
        proof = yield from referee.prove(coordinator.duals(), THOROUGH)
        return Answer(Ending.OPTIMAL if proof.optimal else ending, referee.scales.load_kw, proof)

    def _round(self) -> Steps[None]:
        run, started = self.run, now()
        broadcast = next(self._turns)
        run.coordinator_seconds += now() - started
        yield broadcast
        next(self._turns)
        run.rounds += 1
        self._begun = True
        for watch in run.watchers:
            with untimed():
                watch(run.rounds, self.coordinator, self.far_end)
