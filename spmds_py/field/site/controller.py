"""The site controller: bytes and the time in, bytes out.

>>> import spmds_py
>>> controller = SiteController(spmds_py.load("ieee13"), "can")
>>> [frame.hex()[:4] for frame in controller.send(0.0)]  # HELLO: it does not know what was granted before
['c001']
>>> controller.due_seconds
5.0
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.engine.problem import Problem
from spmds_py.errors import InputError
from spmds_py.field.granting import TURN_MINUTES, Turns
from spmds_py.field.limits import with_forecast, worst_case
from spmds_py.field.pilot import ROUNDED_RATING
from spmds_py.link.agents import MOST_AGENTS
from spmds_py.link.collector import Collector
from spmds_py.link.media import find_medium
from spmds_py.model import Scenario
from spmds_py.model.checks import MAX_KW_RANGE, at_most, did_you_mean, number

from .desk import Desk
from .ledger import Ledger
from .outlet import Outlet
from .pacer import STATUS_BYTES, Pacer, reply_bytes
from .planning import TRIES, Planning, Wait, Work
from .station import Station
from .timetable import MINUTE_MS

ABOVE_CONCENTRATORS = "ip"
_PLANNED_ROUNDS = 15  # the time before a slot's edge that is kept for planning
_WAITS, _EXCHANGES = 22, 6  # and for wishes and grants: waits for answers, and exchanges with every charger
_NEWS_MS = 3000  # cars that come this close together are planned for together
_REST_MS = 5 * MINUTE_MS  # between plans that are made for new cars


class SiteController(Station):
    """Keeps a site's chargers within its limits, over a `link` that may lose, delay and repeat frames.

    The scenario gives the feeder, the forecast and the slots. Each entry of its fleet is a charger, whose
    address is its row from 0. Times are seconds on a clock that never steps back, on which the horizon begins
    at `start_seconds`. Unless `restarted` is False, chargers may hold an earlier controller's grants.

    With `concentrators`, it speaks over IP to a `Concentrator` for each bus, and `link` is what they use.
    `options` are fields of `Settings`, and `latency_ms`, `deadline_ms` and `bit_rate` of `Faults`.
    """

    def __init__(
        self,
        scenario: Scenario,
        link: str = "ip",
        *,
        start_seconds: float = 0.0,
        restarted: bool = True,
        concentrators: bool = False,
        turn_minutes: float = TURN_MINUTES,
        **options: Any,
    ) -> None:
        self._scenario = scenario = scenario.with_options(**options)
        if scenario.settings.tighten_ac:
            raise InputError("a site controller holds the linear model's limits, so it takes no tighten_ac")
        super().__init__(scenario, ABOVE_CONCENTRATORS if concentrators else link, start_seconds)
        self._limits, self._turns = (
            worst_case(Problem.of(scenario)),
            Turns(turn_minutes * (not concentrators)),
        )
        node, most_kw = scenario.place, ROUNDED_RATING * scenario.fleet.max_kw
        if concentrators:
            node, own, counts = np.unique(node, return_inverse=True, return_counts=True)
            most_kw = np.bincount(own, most_kw).astype(float)
            below = Pacer(find_medium(link, scenario.faults), scenario.faults)
            each_try = below.wait_ms + below.answers_ms(counts.max() + 8, reply_bytes(scenario.horizon.slots))
            self._pacer.wait_ms += TRIES * each_try
        at_most("chargers on one link", len(node), MOST_AGENTS)
        at_most("buses on one link", self._limits.network.nodes, MOST_AGENTS)
        self._outlets = [
            Outlet(address, own, kw, concentrators)
            for address, (own, kw) in enumerate(zip(node.tolist(), most_kw.tolist(), strict=True))
        ]
        self._restarted, self._concentrators = restarted, concentrators
        self._planning: Planning
        self._wait = Wait(0)

    def install(self, bus: str | int, max_kw: float) -> int:
        """Allow one more charger to join. Returns the address to give it."""
        nodes = self._scenario.feeder.node_of
        if str(bus) not in nodes:
            raise InputError(f"the feeder has no bus {str(bus)!r}{did_you_mean(str(bus), nodes)}")
        if self._concentrators or self._scenario.connections is not None:
            raise InputError("with phases or concentrators, every charger must be in the scenario's fleet")
        most_kw = ROUNDED_RATING * number("max_kw", max_kw, *MAX_KW_RANGE)
        at_most("chargers on one link", len(self._outlets) + 1, MOST_AGENTS)
        self._outlets.append(outlet := Outlet(len(self._outlets), nodes[str(bus)], most_kw))
        if self._now is not None:
            self._desk.add([outlet], self._restarted)
        return outlet.address

    def forecast(self, base_kw: ArrayLike, base_kvar: ArrayLike | None = None) -> None:
        """Replace the base load, (nodes, slots). Grants that no longer fit are cut at once."""
        self._scenario = with_forecast(self._scenario, base_kw, base_kvar)
        self._limits = worst_case(Problem.of(self._scenario))
        if self._now is not None:
            self._desk.change_room(self._limits.network, self._limits.room, self._now)

    @property
    def granted_kw(self) -> list[float]:
        """By address, the most that each charger might be drawing now."""
        if self._now is None:
            return [outlet.rated_kw * self._restarted for outlet in self._outlets]
        return self._desk.ledger.most_kw()[:, 0].tolist()

    @property
    def plans(self) -> int:
        return 0 if self._now is None else self._planning.plans

    @property
    def rounds(self) -> int:
        return 0 if self._now is None else self._planning.rounds

    def _start(self, now: int) -> None:
        table, network = self._table, self._limits.network
        self._desk = Desk(Ledger(table, network, self._limits.room, now), self._pacer, self._turns, now)
        self._desk.add(self._outlets, self._restarted)
        self._planning = Planning(table, self._pacer, self._scenario.settings, network.nodes, now)
        self._steps = self._run()
        self._wait = next(self._steps)

    def _work(self, now: int) -> None:
        while now >= self._wait.until or self._wait.done():
            self._wait = self._steps.send(now)

    @property
    def _due(self) -> int:
        return self._wait.until

    @property
    def _collector(self) -> Collector:
        return self._planning.collector

    def _run(self) -> Work:
        """Before each slot's edge, plan and share out the next slot. In between, plan for new cars."""
        table, desk = self._table, self._desk
        now = rested = yield Wait(0)
        while (slot := max(table.slot_at(now), -1)) < table.slots:
            edge, (planning_ms, granting_ms) = table.edge(slot + 1), self._lead_ms()
            begin = edge - planning_ms - granting_ms
            if now >= begin:
                if slot + 1 < table.slots:
                    now = yield from self._plan(now, edge - granting_ms, granting_ms // 2)
                    if now < edge:
                        desk.set_next(now)
                now = yield Wait(edge)
            elif slot >= 0 and now >= rested and desk.new and now + _NEWS_MS + planning_ms < begin:
                now = yield Wait(self._pacer.put(now, []) + _NEWS_MS)
                now = yield from self._plan(now, now + planning_ms, granting_ms // 2)
                rested = now + _REST_MS
            else:  # the lead grows with the fleet, so it is looked at again
                has_news = desk.has_new if now >= rested and not desk.new else bool
                now = yield Wait(min(begin, now + MINUTE_MS), has_news)
        while True:
            now = yield Wait(now + table.slot_ms)

    def _lead_ms(self) -> tuple[int, int]:
        """How long planning may take, and how long granting. Each has at most a third of a slot."""
        pacer, count = self._pacer, len(self._desk.wanting())
        planning = _PLANNED_ROUNDS * (TRIES * pacer.wait_ms + self._planning.round_ms(count))
        granting = _WAITS * pacer.wait_ms + _EXCHANGES * pacer.answers_ms(count, 2 * STATUS_BYTES)
        return min(planning, self._table.slot_ms // 3), min(granting, self._table.slot_ms // 3)

    def _plan(self, now: int, deadline: int, asking_ms: int) -> Work:
        """Plan with those that want energy, and then hear what each wishes for."""
        desk, ledger = self._desk, self._desk.ledger
        if not (rows := desk.wanting()):
            return now
        members = {outlet.join: outlet.node for row in rows if (outlet := desk.outlets[row]).join}
        drawn_kw = float(ledger.latest[:, 0] @ ledger.kw_a_level)
        now = yield from self._planning.plan(self._limits, members, drawn_kw, now, deadline)
        desk.renew(rows)
        now = yield Wait(now + asking_ms, lambda: desk.waiting.isdisjoint(rows))
        desk.planned(rows, self._planning.crowded)
        return now
