"""A collector at work on a simulated line, and concentrators as the stations of another."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from spmds_core.charger.agent_grants import FIRST_WAIT_MS, LAST_WAIT_MS
from spmds_core.charger.wire import Kind

from .collector import Collector
from .concentrator import Concentrator
from .frames import Ask, Decoder, Frame, Join, Poll, Welcome, encode
from .line import Line

TRIES = 4
"""How often a round asks those that have not answered."""
PATIENCE = 200
"""The same, for what every charger must answer."""
_COPIES = 3


class Gatherer:
    """Welcomes whoever joins, and asks until it is answered."""

    def __init__(self, collector: Collector, line: Line) -> None:
        self.collector, self.line = collector, line
        self._bus = dict(zip(line.addresses.tolist(), line.buses.tolist(), strict=True))
        self._nonces: dict[int, int] = {}
        self._joining, self._copies = set(self._bus), 1

    def announce(self, frames: list[Frame]) -> None:
        """Send prices or a table. A copy costs far less than a wasted round, so a lossy line gets several."""
        self.line.tell(frames * self._copies)

    def gather(
        self,
        kind: Kind,
        bits: int,
        who: Collection[int] | None = None,
        tries: int = TRIES,
        seconds: float = np.inf,
    ) -> list[int]:
        """Ask `who` (by default every station) for `kind`, for at most `seconds`. Returns the silent."""
        collector, line = self.collector, self.line
        owed, deadline = sorted(self._bus if who is None else who), line.seconds + seconds
        silent_turns, wait_ms = 0, FIRST_WAIT_MS
        for turn in range(tries):
            if not owed or line.seconds >= deadline:
                break
            known = [address for address in owed if address in collector.members]
            if turn and known and kind == Kind.PROOF:
                self.announce(collector.repeat())
            if known:
                line.tell([collector.ask(kind, known, bits=bits)])
            joins = self._hear(line.listen(owed, deadline))
            answered = set(known) - {*collector.missing, *(collector.behind if kind == Kind.PROOF else ())}
            self._joining -= answered
            self._copies = _COPIES if known and collector.missing else self._copies
            self._welcome(joins)
            owed = [address for address in owed if address not in answered]
            silent_turns = 0 if answered or joins else silent_turns + 1
            joining = turn >= TRIES and not self._joining.isdisjoint(owed)
            if joining or silent_turns > 2 * TRIES:  # they may be waiting to repeat a JOIN
                line.seconds, wait_ms = line.seconds + wait_ms / 1000, min(2 * wait_ms, LAST_WAIT_MS)
        return owed

    def _hear(self, frames: list[Frame]) -> dict[int, Join]:
        for frame in frames:
            self.collector.hear(frame)
        return {frame.address: frame for frame in frames if isinstance(frame, Join)}

    def _welcome(self, joins: dict[int, Join]) -> None:
        for address, join in joins.items():
            if self._nonces.get(address) != join.nonce:  # or else it only wants its clock set
                self._nonces[address] = join.nonce
                self._joining.add(address)
                self.collector.join(address, self._bus[address])
        if joins:
            now = self.line.now
            self.line.tell(
                Welcome(now, at, join.nonce, join.clock, self._bus[at]) for at, join in joins.items()
            )


class Hubs:
    """A concentrator for each bus, whose address is that bus's number. `line_below` makes its own link."""

    def __init__(self, buses: int, line_below: Callable[[int], Line], polled: bool) -> None:
        self._hubs = [Concentrator(bus) for bus in range(buses)]
        self._below = [Gatherer(hub.below, line_below(hub.address)) for hub in self._hubs]
        self._decoders = [Decoder() for _ in self._hubs]
        self._polled, self._turn = polled, [False] * buses
        self.ready = dict.fromkeys(range(buses), 0.0)
        self.tries = TRIES

    def receive(self, now: ArrayLike, data: bytes, who: ArrayLike | None = None) -> None:
        for bus in self._each(who):
            hub, below = self._hubs[bus], self._below[bus]
            below.line.seconds = max(below.line.seconds, float(np.asarray(now)) / 1000)
            for frame in self._decoders[bus].feed(data):
                self._turn[bus] |= frame == Poll(bus)
                for passed in hub.hear(frame):
                    if isinstance(passed, Ask):
                        below.gather(Kind(passed.what), passed.bits, tries=self.tries)
                    else:
                        below.announce([passed])
            self.ready[bus] = below.line.seconds

    def send(self, now: ArrayLike, who: ArrayLike | None = None) -> list[tuple[int, bytes]]:
        sent = []
        for bus in self._each(who):
            if self._turn[bus] or not self._polled:
                self._turn[bus] = False
                sent += [(bus, encode(frame))] if (frame := self._hubs[bus].reply()) else []
        return sent

    def _each(self, who: ArrayLike | None) -> Sequence[int]:
        return range(len(self._hubs)) if who is None else np.asarray(who).tolist()
