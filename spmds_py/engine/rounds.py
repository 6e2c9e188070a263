"""The round loop. Whoever wants a schedule poses a problem to `Rounds.solve`, and reads its answer."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from spmds_py.model import Scenario
from spmds_py.stopwatch import now, untimed

from .answer import Answer, Ending, Overload
from .chargers.link import Link, LossyLink, Traffic
from .coordinator import Coordinator
from .problem import Problem
from .protocol import Broadcast, Chargers, Sessions, Uploads
from .referee import HOLDS, Referee

Message = TypeVar("Message")
Reply = TypeVar("Reply")
Returned = TypeVar("Returned")
Steps = Generator[Broadcast, None, Returned]
"""Work that pauses at each broadcast, just before the chargers are asked to update from it."""
MakeChargers = Callable[[Sessions, str, int], Chargers]
"""Makes the chargers from their sessions, the layout's name and the most rows that a broadcast will have."""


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

    scenario: Scenario
    make_chargers: MakeChargers
    watchers: list[Callable[[int, Coordinator, Link], None]] = field(default_factory=list)
    """Called after each round, off the clock."""
    make_link: Callable[[Chargers, Sessions, Traffic], Link] = Link
    """Unless the scenario has faults to simulate."""
    rounds: int = 0
    coordinator_seconds: float = 0.0
    traffic: Traffic = field(default_factory=Traffic)

    @property
    def rounds_left(self) -> int:
        return self.scenario.settings.max_rounds - self.rounds

    def connect(self, coordinator: Coordinator) -> Link:
        """Start a fleet of chargers for this coordinator."""
        sessions, faults = coordinator.sessions, self.scenario.faults
        chargers = self.make_chargers(sessions, coordinator.layout, coordinator.max_rows)
        if faults.simulated:
            return LossyLink(chargers, sessions, self.traffic, faults)
        return self.make_link(chargers, sessions, self.traffic)


class Rounds:
    """One coordinator and its chargers. Both keep their state from one `solve` to the next."""

    def __init__(self, run: Run, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self._run, self._link = run, run.connect(coordinator)
        first: Uploads = self._link
        self._turns = take_turns(coordinator.respond, self._link.exchange, first)
        self._referee = Referee(coordinator, self._link, run.scenario.settings.tolerance)
        self._begun = False

    def solve(self, problem: Problem) -> Steps[Answer | Overload]:
        """Take rounds until something is proved, the method stops, or the run has none left.

        `problem` is the coordinator's own, or that one with other headroom.
        """
        if problem is not self.coordinator.problem:
            self.coordinator.problem = problem
            self._referee = Referee(self.coordinator, self._link, self._run.scenario.settings.tolerance)
        referee = self._referee
        while not (self._begun and (ending := self._stop())):
            yield from self._round()
            referee.next_round()
            if referee.proves_optimal():
                return self._answer(Ending.OPTIMAL)
            if overload := referee.proves_overload():
                return overload
        if referee.proves_optimal(last=True):
            ending = Ending.OPTIMAL
        referee.measure_gap()
        return self._answer(ending)

    def _round(self) -> Steps[None]:
        run, started = self._run, now()
        broadcast = next(self._turns)
        run.coordinator_seconds += now() - started
        yield broadcast
        next(self._turns)
        run.rounds += 1
        self._begun = True
        for watch in run.watchers:
            with untimed():
                watch(run.rounds, self.coordinator, self._link)

    def _stop(self) -> Ending | None:
        """A reason to stop without a proof."""
        link = self._link
        settled = link.all_have_answered() and self.coordinator.converged(link.chargers)
        if settled and self._referee.excess() <= HOLDS:
            return Ending.CONVERGED
        return Ending.ROUND_LIMIT if self._run.rounds_left <= 0 else None

    def _answer(self, ending: Ending) -> Answer:
        return Answer(ending, self._link.chargers.rates(), self._referee.gap)
