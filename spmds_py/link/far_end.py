"""The chargers of a run as agents, reached by real frames over a simulated link."""

from dataclasses import dataclass, field, replace
from math import ceil, log2

import numpy as np

from firmware_sim import Board
from spmds_core import MAX_SLOTS
from spmds_core.charger.wire import MAX_BITS, Kind
from spmds_py.engine.chargers.host import holding
from spmds_py.engine.chargers.link import Link, Traffic, roll_call
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.protocol import Broadcast, Findings, Question, Sums, Terms
from spmds_py.errors import InputError
from spmds_py.model import Faults
from spmds_py.model.checks import Floats, Singles
from spmds_py.stopwatch import untimed
from spmds_py.words import counted

from .agents import Agents, Rows
from .collector import BITS, Collector, Plan
from .gathering import PATIENCE, TRIES, Gatherer, Hubs
from .line import Line, Stations
from .media import Capture, Medium
from .pricing import Price

_SLOT_MS = 900_000  # a booking counts in slots, so their length has no say
_EXACT = 2.0**-19  # of a charger's power: it meets its energy only about this well
_REFINEMENTS = 8
_MANY = 100  # chargers: enough for the errors of their uploads to average out
_FEW_BITS, _MORE_BITS = 3, 6


@dataclass
class Wiring:
    """How a run reaches its chargers, and what only such a run has to show."""

    medium: Medium
    faults: Faults
    mcu: str | Board | None = None
    concentrators: bool = False
    capture: Capture | None = None
    below: Traffic = field(default_factory=Traffic)
    """What crossed the links below the concentrators, in all."""

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.faults.seed)

    def reach(self, sessions: Sessions, terms: Terms, traffic: Traffic) -> "WiredFleet":
        return WiredFleet(self, sessions, terms, traffic)


class WiredFleet:
    """A `FarEnd`. On the wire the buses that have chargers are numbered from 0, and chargers go by bus."""

    def __init__(self, wiring: Wiring, sessions: Sessions, terms: Terms, traffic: Traffic) -> None:
        self._wiring, self._sessions, self._terms, self._traffic = wiring, sessions, terms, traffic
        self._car = np.argsort(sessions.node, kind="stable")
        self._nodes, buses = np.unique(sessions.node[self._car], return_inverse=True)
        max_kw, slots = sessions.max_kw[self._car], sessions.cap.shape[1]
        rows = min(terms.max_rows, MAX_SLOTS)
        with untimed():
            self._agents = Agents(slots, rows, max_kw, polled=wiring.medium.polled, mcu=wiring.mcu)
        self._boots = 0
        for address in range(len(buses)):
            self._boot(address)

        def line(stations: Stations, addresses: Rows, buses: Rows, counts: Traffic) -> Line:
            parts = wiring.medium, wiring.faults, wiring.random, stations, addresses, buses, counts
            return Line(*parts, seconds=traffic.simulated_seconds)

        def line_below(bus: int) -> Line:
            own = np.flatnonzero(buses == bus)
            return line(self._agents, own, 0 * own, wiring.below)

        self._hubs = None
        if wiring.concentrators:
            each = np.arange(len(self._nodes))
            self._hubs = Hubs(len(each), line_below, wiring.medium.polled)
            self._line = replace(line(self._hubs, each, each, traffic), ready=self._hubs.ready)
        else:
            self._line = line(self._agents, np.arange(len(buses)), buses, traffic)
        self._power_kw = np.bincount(buses, max_kw) if self._hubs else max_kw
        self._share_bits = BITS if self._hubs else 1  # one charger is plugged in or not, and free or not
        self._assessed: Question | None = None
        self._line.capture = wiring.capture
        self.collector = Collector(len(self._nodes), rows, self._line.now)
        self._gatherer = Gatherer(self.collector, self._line)
        self._answered = np.zeros(len(self._line.addresses), bool)

        self.collector.open(Plan(self._line.now, _SLOT_MS, slots, 0, terms.rho, terms.spill))
        if silent := self._gather(Kind.CENSUS, self._share_bits) or self._gather(Kind.LOAD, MAX_BITS):
            raise InputError(
                f"link {wiring.medium.name}: with these faults, {counted(len(silent), 'station')} "
                f"could not join in {PATIENCE} tries"
            )
        self.sums = Sums(self._by_node(self.collector.load_kw()))

    def exchange(self, broadcast: Broadcast) -> Sums:
        faults, collector = self._wiring.faults, self.collector
        self._traffic.most_rows = max(self._traffic.most_rows, len(broadcast.rows))
        rebooting = self._wiring.random.random(self._agents.count) < faults.reboot
        for address in np.flatnonzero(rebooting).tolist():
            self._boot(address)
            self._traffic.reboots += 1
        self._gatherer.announce(collector.prices(Price.of(broadcast).at(self._nodes)))
        seconds = (faults.deadline_ms or np.inf) / 1000
        fresh = np.ones_like(self._answered)
        bits = _MORE_BITS if broadcast.wants_free or self._agents.count < _MANY else _FEW_BITS
        self._assessed = None
        fresh[self._gather(Kind.LOAD, bits, tries=TRIES, seconds=seconds) + collector.behind] = False
        self._answered |= fresh
        free_kw = None
        if broadcast.wants_free:
            self._gather(Kind.WEIGHTS, self._share_bits, tries=TRIES, seconds=seconds)
            free_kw = self._by_node(collector.power_kw(Kind.WEIGHTS))
        self.sums = Sums(self._by_node(collector.load_kw()), free_kw, float(fresh.mean()))
        return self.sums

    def assess(self, question: Question) -> Findings | None:
        sessions, collector = self._sessions, self.collector
        if self._terms.layout != "active":  # the paper's methods have no proofs: ours only watch them
            if question.exact and self._wiring.faults.reboot:  # so that none ends with no schedule
                self._gather(Kind.LOAD, _FEW_BITS)
            return Link(holding(sessions, self.rates()), sessions, Traffic()).assess(question)
        for _ in range(_REFINEMENTS):
            if self._assessed != (asked := question._replace(exact=False)):
                self._gatherer.announce(collector.prices(Price.asking(question).at(self._nodes)))
                if self._gather(Kind.PROOF, 1):
                    return None
                self._assessed = asked
            errors_kw = [collector.members[address].error_kw for address in range(len(self._power_kw))]
            vagueness = np.array(errors_kw) / (_EXACT * self._power_kw)
            if (exact := vagueness.max() <= 1) or not question.exact:
                regret, squares = collector.sums(Kind.PROOF).sum(1).tolist()
                self.sums = self.sums._replace(load_kw=self._by_node(collector.load_kw()))
                return Findings(self.sums.load_kw, regret, squares, bool(exact))
            bits = min(ceil(log2(vagueness.max() + 1.2)), MAX_BITS)
            if self._gather(Kind.LOAD, max(bits, 2), np.flatnonzero(vagueness > 1).tolist()):
                return None
            if self._hubs:  # a LOAD's step says nothing of the errors below a concentrator
                self._assessed = None
        return None

    def all_have_answered(self) -> bool:
        return roll_call(self._answered)

    def rates(self) -> Singles:
        rates = np.empty(self._sessions.cap.shape, np.float32)
        rates[self._car] = self._agents.rates()
        return rates

    def _boot(self, address: int) -> None:
        sessions, car = self._sessions, self._car[address]
        self._boots += 1
        self._agents.boot(address, self._boots)
        cap = sessions.cap[car, : sessions.cap.shape[1] - self._terms.spill]
        self._agents.book(address, cap, sessions.need[car] * sessions.max_kw[car] * _SLOT_MS / 3.6e6)

    def _gather(
        self,
        kind: Kind,
        bits: int,
        who: list[int] | None = None,
        tries: int = PATIENCE,
        seconds: float = np.inf,
    ) -> list[int]:
        if self._hubs:
            self._hubs.tries = tries
        silent = self._gatherer.gather(kind, bits, who, tries, seconds)
        self._traffic.simulated_seconds = self._line.seconds
        return silent

    def _by_node(self, by_bus: Floats) -> Floats:
        by_node = np.zeros((self._sessions.nodes, by_bus.shape[1]))
        by_node[self._nodes] = by_bus
        return by_node
