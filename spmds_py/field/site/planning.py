"""Plans over the wire, from sums by bus. A plan only shapes what chargers wish for, so it needs no proof.

It takes rounds with whoever answers, until the load has settled or its time is up. The next plan goes on from
its multipliers, and the chargers from their schedules.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spmds_core.charger.wire import Kind
from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import Broadcast, Census, Findings, Question, Sums
from spmds_py.engine.rounds import Rounds, Run
from spmds_py.field.limits import window
from spmds_py.link.collector import Collector, Plan
from spmds_py.link.frames import Frame, Join
from spmds_py.link.pricing import Price
from spmds_py.model import Settings
from spmds_py.model.checks import Floats, Singles
from spmds_py.solving.priority import weighted

from .ledger import slid
from .pacer import Pacer, reply_bytes
from .timetable import Timetable

TRIES = 3
"""How often a round asks a charger for its load."""
_ROLL_CALLS = 8  # and how often a plan asks it at first
_MOST_ROUNDS = 30
_SETTLED, _CALM_ROUNDS = 0.005, 2  # so many rounds that each move less than this share of the energy
_NEARLY_HELD = 0.02  # of a limit's load
_RESERVE = (
    0.2  # of the room after the next slot: for cars still to come, and for what whole amps leave unused
)
_EASING, _EASING_KEPT = 1.5, 0.8
_COST_WEIGHT = 8


class Wait(NamedTuple):
    """Work goes on at `until`, or as soon as it is `done`."""

    until: int
    done: Callable[[], bool] = bool


Work = Generator[Wait, int, int]
"""It is sent the time whenever it goes on, and returns the time at which it ended."""


class _Heard:
    """The engine's far end. Each round has been over the wire by the time that the engine asks for it."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums

    def exchange(self, broadcast: Broadcast) -> Sums:
        return self.sums

    def assess(self, question: Question) -> Findings | None:
        return None

    def all_have_answered(self) -> bool:
        return False

    def rates(self) -> Singles:
        raise TypeError("a site controller sees no car's schedule")


class Planning:
    def __init__(self, table: Timetable, pacer: Pacer, settings: Settings, nodes: int, now: int) -> None:
        self._table, self._pacer, self._nodes = table, pacer, nodes
        self._settings = replace(settings, max_rounds=min(settings.max_rounds, _MOST_ROUNDS), tolerance=0)
        self.collector = Collector(nodes, settings.max_rows, now)
        self.plans = self.rounds = 0
        self.crowded = np.zeros(nodes, bool)
        """The buses behind a limit whose reserve the last plan could not keep."""
        self._slot, self._multipliers, self._eased = 0, np.zeros((0, 1)), np.zeros(0)

    def round_ms(self, members: int) -> int:
        """About how long a round holds the link."""
        slots = self.collector.plan.slots if self.plans else self._table.slots
        return self._pacer.answers_ms(members, reply_bytes(slots // 2)) + self._pacer.answers_ms(1, 8 * slots)

    def plan(
        self, limits: Problem, members: Mapping[Join, int], drawn_kw: float, now: int, deadline: int
    ) -> Work:
        """For these chargers, each on its bus. Together they have been drawing `drawn_kw` in this slot."""
        table, slot = self._table, max(self._table.slot_at(now), 0)
        if (rows := min(join.rows for join in members)) < self._settings.max_rows:
            self._settings = replace(self._settings, max_rows=rows)
            self.collector = Collector(self._nodes, rows, self.collector.next_number())
        collector, buses = self.collector, {join.address: bus for join, bus in members.items()}
        for address in collector.members.keys() - buses.keys():
            collector.leave(address)
        for address in buses.keys() - collector.members.keys():
            collector.join(address, buses[address])
        slots, elapsed_ms = (
            min(table.slots - slot, *(join.slots for join in members)),
            max(now - table.edge(slot), 0),
        )
        collector.open(Plan(table.edge(slot), table.slot_ms, slots, elapsed_ms, limits.rho))

        rated_kw = sum(join.max_kw for join in members)
        now = yield from self._gather(Kind.CENSUS, [], _ROLL_CALLS, now, deadline)
        for address in collector.missing:
            collector.leave(address)
        census = self._census()
        # A charger that gives more than it is rated for is at fault, and would spoil the plan's numbers.
        if not (
            0 < census.need_kw <= 2 * slots * census.power_kw.sum() <= 4 * slots * rated_kw
            and census.plugged_kw.any()
        ):
            return now
        now = yield from self._gather(Kind.LOAD, [], _ROLL_CALLS, now, deadline)

        # Loads are means over a whole slot, and the part of this one that has gone has no room to give.
        problem, gone = window(limits, slot, slots), elapsed_ms / table.slot_ms
        room = problem.room * np.r_[1 - gone, 1, np.full(slots, 1 - _RESERVE)][:slots]
        problem.base[0] += gone * drawn_kw
        problem = weighted(replace(problem, census=census, headroom=room), _COST_WEIGHT)
        self.plans += 1
        return (yield from self._take_rounds(problem, slot, now, deadline))

    def _take_rounds(self, stated: Problem, slot: int, now: int, deadline: int) -> Work:
        collector, (rows, slots) = self.collector, stated.room.shape
        if len(self._eased) != rows:
            self._multipliers, self._eased = np.zeros((rows, 1)), np.zeros(rows)
        problem = replace(stated, headroom=stated.room + self._eased[:, None])
        heard, coordinator = _Heard(Sums(self._load_kw(problem))), ActiveCoordinator(problem, self._settings)
        multipliers = np.pad(slid(self._multipliers, slot - self._slot), ((0, 0), (0, slots)))[:, :slots]
        coordinator.start_from(heard.sums.load_kw.sum(0), multipliers)
        calm = 0
        for message in Rounds(Run(self._settings, lambda *_: heard), coordinator).solve(problem):
            if isinstance(message, Question):
                continue
            now = yield from self._gather(
                Kind.LOAD, collector.prices(Price.of(message)), TRIES, now, deadline
            )
            answered = 1 - len({*collector.missing, *collector.behind}) / max(len(collector.members), 1)
            moved_kw = np.abs((load_kw := self._load_kw(problem)) - heard.sums.load_kw).sum()
            heard.sums, self.rounds = Sums(load_kw, None, answered), self.rounds + 1
            calm = calm + 1 if moved_kw <= _SETTLED * answered * problem.census.need_kw else 0
            if (
                now >= deadline
                or not answered
                or (calm >= _CALM_ROUNDS and not _excess(problem, load_kw).any())
            ):
                break

        # Multipliers run away on a limit with too little room, and stall the whole plan. So it is eased for
        # the next one. That costs no safety, since it is the grants that hold the limits.
        excess, lacking = (_excess(each, heard.sums.load_kw) for each in (problem, stated))
        self._eased = np.where(
            excess, self._eased + _EASING * excess, _EASING_KEPT * self._eased * (lacking > 0)
        )
        self._slot, self._multipliers = slot, coordinator.duals().multipliers * (excess == 0)[:, None]
        self.crowded = problem.network.transpose(np.sign(lacking)[:, None])[:, 0] > 0
        return now

    def _gather(self, kind: Kind, prices: list[Frame], tries: int, now: int, deadline: int) -> Work:
        """Ask for replies, and again of those that gave none. The prices go each time too."""
        collector, size = self.collector, reply_bytes(self.collector.plan.slots)
        for attempt in range(tries):
            frames = [*prices, collector.ask(kind, again=attempt > 0)]
            now = yield Wait(
                self._pacer.put(now, frames, collector.missing, size), lambda: not collector.missing
            )
            if not collector.missing:
                self._pacer.cleared(now)
            if not collector.missing or now >= deadline:
                break
        return now

    def _load_kw(self, problem: Problem) -> Floats:
        return np.nan_to_num(self.collector.load_kw()).clip(0, problem.census.power_kw[:, None])

    def _census(self) -> Census:
        collector = self.collector
        (power_kw, need_kw), buses = (
            collector.sums(Kind.CENSUS),
            [one.bus for one in collector.members.values()],
        )
        chargers = np.bincount(np.array(buses, int), minlength=self._nodes).astype(np.int32)
        squares = float((power_kw**2 / np.maximum(chargers, 1)).sum())
        return Census(
            chargers, collector.power_kw(Kind.CENSUS), power_kw.copy(), squares, float(need_kw.sum())
        )


def _excess(problem: Problem, load_kw: Floats) -> Floats:
    """By how much the load is over each limit in the slots where it is, if that is enough to count."""
    effect = problem.network.apply(load_kw)
    over = np.maximum(effect - problem.room - problem.tolerance[:, None], 0)
    counts = over.sum(1) > _NEARLY_HELD * effect.sum(1)
    return counts * over.sum(1) / np.maximum(np.count_nonzero(over, axis=1), 1)
