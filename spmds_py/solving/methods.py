"""A problem's schedule by each method. A new one that takes rounds is a coordinator, and a row here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.answer import Answer, Ending, Proof
from spmds_py.engine.chargers.host import holding
from spmds_py.engine.chargers.link import Link, Traffic
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.coordinator import Coordinator
from spmds_py.engine.gap import HOLDS, Duals
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import FarEnd, Terms
from spmds_py.engine.referee import THOROUGH, Referee
from spmds_py.engine.rounds import Rounds, Run, Steps, complete
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, Singles
from spmds_py.paper.coordinator import PaperCoordinator

from .baselines import central_rates, uncontrolled_rates
from .outcome import Outcome
from .overload import best_schedule, blame_on_base
from .priority import COST_GAP, weighted

COORDINATORS: dict[str, Callable[[Problem, Scenario], Coordinator]] = {
    "active": lambda problem, scenario: ActiveCoordinator(problem, scenario.settings),
    "spmds": PaperCoordinator,
    "spds": PaperCoordinator,
    "rpds": PaperCoordinator,
}
Reach = Callable[[Sessions, Terms, Traffic], FarEnd]
"""Starts chargers with these sessions, and links them to the coordinator."""
_MAX_CUTS = 50
_CENTRAL_WEIGHT = 3000


@dataclass
class Study:
    """One solve of a scenario, which unlike a coordinator knows every car."""

    scenario: Scenario
    sessions: Sessions
    reach: Reach

    def __post_init__(self) -> None:
        self.run = Run(self.scenario.settings, self._connect)

    def _connect(self, terms: Terms, traffic: Traffic) -> FarEnd:
        return self.reach(self.sessions.on(terms), terms, traffic)

    def schedule(
        self,
        problem: Problem,
        after: Outcome | None = None,
        tolerance: float | None = None,
        until: int | None = None,
    ) -> Steps[Outcome]:
        """By the scenario's method, with `active` taking over if that finds nothing within the limits.

        It goes on from the chargers and prices of `after` if only the bounds differ, or for `active` also
        if rows were added at the end. See `Rounds.solve` for the rest.
        """
        run, method = self.run, self.scenario.settings.method
        rounds = after.rounds if after else None
        if method == "uncontrolled":
            return self._judged(weighted(problem, 1), uncontrolled_rates(self.sessions), 0 * problem.room)
        if method == "central" and not rounds:
            heavy = weighted(problem, _CENTRAL_WEIGHT)
            if (optimum := central_rates(heavy, self.sessions)) is not None:
                return self._judged(heavy, *optimum)
        if rounds is None or not rounds.coordinator.can_pose(problem):
            rounds = Rounds(run, COORDINATORS.get(method, COORDINATORS["active"])(problem, self.scenario))
        outcome = yield from best_schedule(rounds, problem, tolerance, until)
        remarks = []
        if (
            method != "active"
            and outcome.rounds
            and isinstance(outcome.rounds.coordinator, ActiveCoordinator)
        ):
            remarks.append(
                f"`{method}` found no schedule within the limits, so this one comes from `active`."
            )
        unsettled = run.settings.give_way == "energy" and outcome.blame and run.rounds_left <= 0
        if (
            unsettled
            and problem.excess(problem.network.apply(self.sessions.node_kw(outcome.rates()))) > HOLDS
        ):
            remarks.append(
                "The schedules still broke a limit, so one more round cut them back until it held."
            )
            outcome = yield from self.hold(problem, self.cut_back(problem, outcome.rates()), outcome)
        return replace(outcome, remarks=tuple(remarks))

    def cut_back(self, problem: Problem, rates: Singles) -> Singles:
        """`rates`, cut until no row is above its room. A row cuts alike all the cars that add to it."""
        network, room, sessions = problem.network, problem.room, self.sessions
        for _ in range(_MAX_CUTS):  # a car that is cut may have been easing another row
            load_kw = sessions.node_kw(rates)
            over, adding = network.apply(load_kw) - room, network.most_effect(load_kw)
            if not (broken := over > problem.tolerance[:, None] / 2).any():
                break
            share = np.ones_like(load_kw)
            for row in np.flatnonzero(broken.any(1)):
                allowed = 1 - np.divide(over[row], adding[row], out=0 * over[row], where=broken[row])
                np.minimum(share, allowed, out=share, where=network.rows(np.array([row])) > 0)
            rates = (rates * np.maximum(share, 0)[sessions.node]).astype(np.float32)
        return rates

    def hold(self, problem: Problem, rates: Singles, outcome: Outcome) -> Steps[Outcome]:
        """One more round, which leaves the chargers with these rates in place of the outcome's."""
        sessions, self.sessions = self.sessions, self.sessions.held_to(rates)
        held = replace(problem, census=self.sessions.census(), priority=None)
        rounds = Rounds(self.run, ActiveCoordinator(held, self.run.settings))
        self.sessions = sessions
        ending = Ending.CONVERGED if outcome.answer.ending == Ending.OPTIMAL else outcome.answer.ending
        cut = yield from best_schedule(rounds, held, until=self.run.rounds + 1)
        return replace(cut, answer=Answer(ending, cut.answer.load_kw, Proof()), blame=outcome.blame)

    def _judged(self, problem: Problem, rates: Singles, multipliers: Floats) -> Outcome:
        """Prove what can be proved of a schedule that was made without rounds."""
        link, tolerance = (
            Link(holding(self.sessions, rates), self.sessions, Traffic()),
            self.run.settings.tolerance,
        )
        referee, load = Referee(problem, link, tolerance), problem.priced_base + link.sums.load_kw.sum(0)
        proofs = [complete(referee.prove(Duals(each, multipliers), THOROUGH)) for each in (load, 0 * load)]
        proof = min(proofs, key=lambda proof: proof.unsettled)
        if problem.priority is not None:
            gap = complete(referee.linear_gap(problem.priority, multipliers / problem.weight))
            gap = min(max(gap, 0) / max(problem.census.need_kw, 1e-9), 1)
            proof = proof._replace(optimal=proof.optimal and gap <= COST_GAP * tolerance, gap=gap)
        answer = Answer(Ending.OPTIMAL if proof.optimal else Ending.CONVERGED, link.sums.load_kw, proof)
        return Outcome(answer, blame_on_base(problem, self.run.rounds), made=rates)
