"""What the whole agent costs on a chip, counted while it takes a trace's rounds as frames."""

from dataclasses import replace

import numpy as np

from firmware_sim.counting.meter import Count, Meter
from firmware_sim.layouts import agent_bytes
from firmware_sim.targets import MAX_MEMORY_BYTES, Board
from spmds_core import MAX_SLOTS
from spmds_core.charger.wire import Kind
from spmds_py.engine.protocol import Question
from spmds_py.link.agents import MOST_AGENTS, Agents
from spmds_py.link.collector import Collector, Plan
from spmds_py.link.frames import Decoder, Entry, Frame, Grant, Hello, Join, Welcome, encode
from spmds_py.link.pricing import Price

from .figures import AgentCost
from .traces import Trace

_CHARGERS = 4
_SLOT_SECONDS = 60  # a booking counts in slots, so their length has no say


class _Bench:
    """One charger of the trace as an agent on the chip, with its own controller."""

    def __init__(self, trace: Trace, board: Board, slots: int, rows: int) -> None:
        roomy = replace(board, ram_bytes=MAX_MEMORY_BYTES, flash_bytes=MAX_MEMORY_BYTES)
        self.agents, self.collector = Agents(slots, rows, [1.0], mcu=roomy), Collector(1, rows)
        self.meter = Meter(self.agents.machine.chip)
        self._trace, self._plan = trace, Plan(0, 1000 * _SLOT_SECONDS, slots, 0, trace.sessions.rho)

    def say(self, *frames: Frame) -> None:
        self.agents.receive(0, b"".join(map(encode, frames)))
        for answer in Decoder().feed(b"".join(data for _, data in self.agents.send(0))):
            self.collector.hear(answer)
            if isinstance(answer, Join):
                self.say(Welcome(0, 0, answer.nonce, answer.clock, 0))

    def ask(self, kind: Kind) -> Frame:
        """As long as it would be for the whole fleet."""
        ask, fleet = self.collector.ask(kind), min(len(self._trace.sessions.node), MOST_AGENTS)
        return ask._replace(codes=ask.codes.ljust(-(-fleet // 4), b"\0"))

    def rounds(self, charger: int) -> list[Count]:
        sessions, counts = self._trace.sessions, []
        node, self.agents.max_kw[0] = [sessions.node[charger]], sessions.max_kw[charger]
        self.agents.boot(0, 1)
        kwh = sessions.need[charger] * sessions.max_kw[charger] * _SLOT_SECONDS / 3600
        self.agents.book(0, sessions.cap[charger], kwh)
        self.say()
        self.collector.join(0, 0)
        self.collector.open(self._plan)
        self.say(self.ask(Kind.LOAD))
        for broadcast in self._trace.broadcasts:
            self.meter.take()
            self.say(*self.collector.prices(Price.of(broadcast).at(node)), self.ask(Kind.LOAD))
            counts.append(self.meter.take())
        return counts

    def all_else(self) -> None:
        """Every other call and frame, for the peak stack."""
        proof = Price.asking(Question(self._trace.broadcasts[-1], 1.0, 0.0, 2)).at([0])
        self.say(*self.collector.prices(proof))
        for kind in (Kind.PROOF, Kind.WEIGHTS):
            self.say(self.ask(kind))
        self.agents.plug(0, 0, _SLOT_SECONDS * self._plan.slots, self.agents.max_kw[0] / 100)
        for _ in range(2):
            self.collector.open(self._plan)
            self.say(self.ask(Kind.CENSUS))
        self.say(Grant(1, (1000, 2000), (Entry(0, 0, (60, 320)),)), Hello(1, 1))
        self.agents.meter(1e6, 1.0)
        self.agents.boot(0, 2, restore=True)


def agent_cost(trace: Trace, board: Board) -> AgentCost:
    count, slots = trace.sessions.cap.shape
    rows = min(trace.max_rows, MAX_SLOTS)
    bench = _Bench(trace, board, slots, rows)
    chargers = np.random.default_rng(0).permutation(count)[:_CHARGERS]
    counts = np.array([each for charger in chargers.tolist() for each in bench.rounds(charger)])
    bench.all_else()
    instructions, _, cycles = np.quantile(counts, 0.5, axis=0, method="higher").astype(int).tolist()
    held, stack, flash = (
        agent_bytes(slots, rows),
        bench.meter.stack_bytes,
        bench.agents.machine.chip.image.flash_bytes,
    )
    return AgentCost(
        ram_bytes=held + stack,
        buffer_bytes=held,
        stack_bytes=stack,
        flash_bytes=flash,
        fits=held + stack <= board.ram_bytes and flash <= board.flash_bytes,
        instructions=instructions,
        instructions_worst=int(counts[:, 0].max()),
        cycles=cycles,
        milliseconds=cycles / (1000 * board.mhz),
    )
