"""The round loop, and a run of it to a proof or a limit."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .chargers.link import Link, LossyLink, Traffic
from .coordinators import COORDINATORS, Coordinator
from .grouping import Grouping
from .model import Scenario
from .model.checks import Flags, Singles
from .overload import Easing, with_spill_slot
from .problem import Problem
from .protocol import Broadcast, Chargers, Sessions, Uploads
from .referee import HOLDS, Referee
from .stopwatch import now, untimed

Message = TypeVar("Message")
Answer = TypeVar("Answer")
Outcome = TypeVar("Outcome")
Steps = Generator[Broadcast, None, Outcome]
"""Work that pauses at each broadcast, just before the chargers are asked to update from it."""
Schedule = tuple[str, Singles, float]
"""How the rounds ended, the rates, and the gap that is proved."""
MakeChargers = Callable[[Sessions, str, int], Chargers]
"""Makes the chargers from their sessions, the layout's name and the most rows that a broadcast will have."""


def take_turns(
    respond: Callable[[Answer], Message], exchange: Callable[[Message], Answer], upload: Answer
) -> Iterator[Any]:
    """A coordinator responds to an upload, and the agents exchange that for the next. Yields each in turn."""
    while True:
        yield (message := respond(upload))
        yield (upload := exchange(message))


def complete(steps: Steps[Outcome]) -> Outcome:
    """Take every step without a pause."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


@dataclass
class Run:
    """A solve in progress. It may take several problems in turn, and its counts go on through them all."""

    scenario: Scenario
    make_chargers: MakeChargers
    watchers: list[Callable[[int, Coordinator, Link], None]] = field(default_factory=list)
    """Called after each round, off the clock."""
    make_link: Callable[[Chargers, Sessions, Traffic], Link] = Link
    """Unless the scenario has faults to simulate."""
    on_start: Callable[[Coordinator], None] | None = None
    """Called with each new coordinator, before its first round."""
    rounds: int = 0
    coordinator_seconds: float = 0.0
    traffic: Traffic = field(default_factory=Traffic)
    at_fault: dict[str, Flags] = field(default_factory=dict)
    """For each cause of an overload, the (rows, slots) in its first proof."""
    proved_in_round: int | None = None
    """When the overload was proved; 0 if the base load showed it."""
    layout: str | None = None
    grouping: Grouping | None = None

    def schedule(self, problem: Problem, method: str) -> Steps[Schedule]:
        may_ease = self.scenario.settings.give_way == "voltage"
        ending, rates, gap = yield from self._iterate(problem, method, may_ease)
        if ending == "overloaded":
            ending, rates, gap = yield from self._iterate(with_spill_slot(problem), "active", False)
            rates = rates[:, :-1].copy()
        return ending, rates, gap

    def blame(self, cause: str, at_fault: Flags) -> None:
        self.at_fault.setdefault(cause, at_fault)
        if self.proved_in_round is None:
            self.proved_in_round = self.rounds

    def _iterate(self, problem: Problem, method: str, may_ease: bool) -> Steps[Schedule]:
        settings = self.scenario.settings
        coordinator = COORDINATORS[method](problem, self.scenario)
        self.layout, self.grouping = coordinator.layout, coordinator.grouping
        if self.on_start:
            self.on_start(coordinator)
        link = self._connect(coordinator)
        referee, easing = Referee(coordinator, link, settings.tolerance), Easing(problem)
        ending = "round_limit"
        last_round = (
            self.rounds + settings.max_rounds if self.rounds >= settings.max_rounds else settings.max_rounds
        )
        first: Uploads = link
        turns = take_turns(coordinator.respond, link.exchange, first)
        while True:
            started, broadcast = now(), next(turns)
            self.coordinator_seconds += now() - started
            yield broadcast
            next(turns)
            self.rounds += 1
            for watch in self.watchers:
                with untimed():
                    watch(self.rounds, coordinator, link)
            referee.next_round()
            if referee.proves_optimal():
                return "optimal", link.chargers.rates(), referee.gap
            if proof := referee.proves_overload():
                self.blame("fleet", proof[0] > 0)
                if may_ease:
                    coordinator.problem = easing.past(*proof)
                    referee = Referee(coordinator, link, settings.tolerance)
                elif self.rounds < last_round:
                    ending = "overloaded"
                    break
            if (
                link.all_have_answered()
                and coordinator.converged(link.chargers)
                and referee.excess() <= HOLDS
            ):
                ending = "converged"
                break
            if self.rounds >= last_round:
                break
        referee.measure_gap()
        return ending, link.chargers.rates(), referee.gap

    def _connect(self, coordinator: Coordinator) -> Link:
        sessions, faults = coordinator.sessions, self.scenario.faults
        chargers = self.make_chargers(sessions, coordinator.layout, coordinator.max_rows)
        if faults.simulated:
            return LossyLink(chargers, sessions, self.traffic, faults)
        return self.make_link(chargers, sessions, self.traffic)
