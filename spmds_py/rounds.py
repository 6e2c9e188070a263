"""The round loop, and a run of it to a proof or a limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from .chargers.link import Link, LossyLink, Traffic
from .coordinators import COORDINATORS, Coordinator
from .grouping import Grouping
from .model import Scenario
from .model.checks import Floats, Singles
from .overload import Culprit, Easing, culprits, with_spill_slot
from .problem import Problem
from .protocol import Chargers, Sessions
from .referee import Referee
from .stopwatch import untimed

Message = TypeVar("Message")
MakeChargers = Callable[[Sessions, str, int], Chargers]
"""Makes the chargers from their sessions, their layout's name and the most rows that a broadcast will have."""


def rounds(
    respond: Callable[[Floats], Message], exchange: Callable[[Message], Floats], upload: Floats
) -> Iterator[Floats]:
    """A coordinator responds to an upload, and the agents exchange that for the next. Yields each upload."""
    while True:
        upload = exchange(respond(upload))
        yield upload


@dataclass
class Run:
    """A solve in progress. It may take several problems in turn, and its counts go on through them all."""

    scenario: Scenario
    make_chargers: MakeChargers
    watchers: list[Callable[[int, Coordinator, Link], None]] = field(default_factory=list)
    """Called after each round, off the clock."""
    rounds: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    culprits: list[Culprit] = field(default_factory=list)
    proved_in_round: int | None = None
    """When the overload was proved; 0 if the base load showed it."""
    layout: str | None = None
    grouping: Grouping | None = None

    def schedule(self, problem: Problem, method: str) -> tuple[str, Singles, float]:
        """Returns how the rounds ended, the rates, and the gap that is proved."""
        ending, rates, gap = self._iterate(problem, method, self.scenario.settings.give_way == "voltage")
        if ending == "overloaded":
            ending, rates, gap = self._iterate(with_spill_slot(problem), "active", False)
            rates = rates[:, :-1].copy()
        return ending, rates, gap

    def blame(self, problem: Problem, cause: str, at_fault: Floats) -> None:
        """Record the first proof of each cause."""
        if all(culprit.cause != cause for culprit in self.culprits):
            self.culprits += culprits(self.scenario, problem, cause, at_fault > 0)
        if self.proved_in_round is None:
            self.proved_in_round = self.rounds

    def _iterate(self, problem: Problem, method: str, may_ease: bool) -> tuple[str, Singles, float]:
        settings = self.scenario.settings
        coordinator = COORDINATORS[method](problem, self.scenario)
        self.layout, self.grouping = coordinator.layout, coordinator.grouping
        link = self._connect(coordinator)
        referee, easing = Referee(problem, settings.tolerance), Easing(problem)
        ending = "round_limit"
        last_round = (
            self.rounds + settings.max_rounds if self.rounds >= settings.max_rounds else settings.max_rounds
        )
        for _ in rounds(coordinator.respond, link.exchange, link.heard_kw):
            self.rounds += 1
            for watch in self.watchers:
                with untimed():
                    watch(self.rounds, coordinator, link)
            referee.look(link)
            if referee.proves_optimal(coordinator, link):
                return "optimal", link.chargers.rates(), referee.gap
            if proof := referee.proves_overload(coordinator):
                self.blame(problem, "fleet", proof[0])
                if may_ease:
                    coordinator.problem = easing.past(*proof)
                    referee = Referee(coordinator.problem, settings.tolerance)
                elif self.rounds < last_round:
                    ending = "overloaded"
                    break
            if link.all_have_answered() and coordinator.converged(link.chargers):
                ending = "converged"
                break
            if self.rounds >= last_round:
                break
        referee.measure_gap(coordinator, link)
        return ending, link.chargers.rates(), referee.gap

    def _connect(self, coordinator: Coordinator) -> Link:
        sessions, faults = coordinator.sessions, self.scenario.faults
        chargers = self.make_chargers(sessions, coordinator.layout, coordinator.max_rows)
        if faults.simulated:
            return LossyLink(chargers, sessions, self.traffic, faults)
        return Link(chargers, sessions, self.traffic)
