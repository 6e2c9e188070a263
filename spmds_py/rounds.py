"""The round loop, and a run of it to a proof or a limit."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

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
_ROUNDS_TO_START_AFRESH = 10  # with fewer left, the schedule in hand is the better one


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
    """For each cause of an overload, the (rows, slots) in its proofs."""
    proved_in_round: int | None = None
    """When the overload was proved; 0 if the base load showed it."""
    method: str | None = None
    """Of the latest rounds, as are the next two."""
    layout: str | None = None
    grouping: Grouping | None = None

    def schedule(self, problem: Problem, method: str) -> Steps[Schedule]:
        """Run `method`. If it proves an overload, `active` finds the best schedule to be had."""
        slots, easing = len(problem.base), Easing(problem)
        outcome = yield from self._iterate(problem, method, easing)
        while isinstance(outcome, Problem):
            outcome = yield from self._iterate(outcome, "active", easing)
        ending, rates, gap = outcome
        return ending, np.ascontiguousarray(rates[:, :slots]), gap

    def blame(self, cause: str, at_fault: Flags) -> None:
        self.at_fault[cause] = at_fault | self.at_fault.get(cause, False)
        if self.proved_in_round is None:
            self.proved_in_round = self.rounds

    def _iterate(self, problem: Problem, method: str, easing: Easing) -> Steps[Schedule | Problem]:
        """Returns the schedule, or the problem on which to start afresh."""
        settings = self.scenario.settings
        coordinator = COORDINATORS[method](problem, self.scenario)
        self.method, self.layout, self.grouping = method, coordinator.layout, coordinator.grouping
        if self.on_start:
            self.on_start(coordinator)
        link = self._connect(coordinator)
        referee = Referee(coordinator, link, settings.tolerance)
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
            rounds_left = settings.max_rounds - self.rounds
            if referee.proves_optimal():
                return "optimal", link.chargers.rates(), referee.gap
            if proof := referee.proves_overload():
                self.blame("fleet", proof[0] > 0)
                if settings.give_way == "energy":
                    following, afresh = with_spill_slot(problem), True
                else:
                    following, afresh = easing.past(*proof)
                if (afresh or method != "active") and rounds_left >= _ROUNDS_TO_START_AFRESH:
                    return following
                if settings.give_way == "voltage":
                    coordinator.problem = following
                    referee = Referee(coordinator, link, settings.tolerance)
            settled = link.all_have_answered() and coordinator.converged(link.chargers)
            settled = settled and referee.excess() <= HOLDS
            if settled or rounds_left <= 0:
                ending = (
                    "optimal"
                    if referee.proves_optimal(last=True)
                    else "converged"
                    if settled
                    else "round_limit"
                )
                referee.measure_gap()
                return ending, link.chargers.rates(), referee.gap

    def _connect(self, coordinator: Coordinator) -> Link:
        sessions, faults = coordinator.sessions, self.scenario.faults
        chargers = self.make_chargers(sessions, coordinator.layout, coordinator.max_rows)
        if faults.simulated:
            return LossyLink(chargers, sessions, self.traffic, faults)
        return self.make_link(chargers, sessions, self.traffic)
