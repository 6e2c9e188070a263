"""One simulated link of a run: it carries, loses and damages frames, and keeps the time and the count."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from spmds_core.charger.wire import EVERY_BUS
from spmds_py.engine.chargers.link import Traffic
from spmds_py.model import Faults

from .agents import Rows
from .frames import Decoder, Frame, Poll, Prices, Table, Welcome, encode
from .media import POLL_TIMEOUT_SECONDS, Capture, Medium, garbled, lost_and_damaged


class Stations(Protocol):
    """What is at the far end, by address: agents, or concentrators."""

    def receive(self, now: ArrayLike, data: bytes, who: ArrayLike | None = None) -> None: ...

    def send(self, now: ArrayLike, who: ArrayLike | None = None) -> list[tuple[int, bytes]]: ...


@dataclass
class Line:
    medium: Medium
    faults: Faults
    random: np.random.Generator
    stations: Stations
    addresses: Rows
    buses: Rows
    """Of each address."""
    traffic: Traffic
    capture: Capture | None = None
    seconds: float = 0.0
    """When the link is next free."""
    ready: dict[int, float] | None = None
    """When each station that takes time has its answer."""

    def __post_init__(self) -> None:
        self._decoder = Decoder()

    @property
    def now(self) -> int:
        """The time in ms, which serves as every clock."""
        return int(self.seconds * 1000)

    def tell(self, frames: Iterable[Frame]) -> None:
        """Send frames down. Each is counted once, however many hear it."""
        start = last = self.seconds
        for frame in frames:
            data, who = encode(frame), self._audience(frame)
            if not self.medium.shared and isinstance(frame, Welcome | Prices | Table):
                self.seconds = start  # those for different chargers go side by side
            self._carry("down", data)
            self.seconds = last = max(last, self.seconds)
            self._deliver(data, who)
        self.seconds += self.medium.delay(self.faults, self.random)

    def listen(self, who: Sequence[int], deadline: float = np.inf) -> list[Frame]:
        """What `who` have to say, in the order of its coming, up to the time `deadline`."""
        medium, ready = self.medium, self.ready or {}
        polls = {address: encode(Poll(address)) for address in who} if medium.polled else {}
        for address, poll in polls.items():
            self._deliver(poll, np.array([address]))
        said: dict[int, list[bytes]] = {address: [] for address in who}
        for address, data in self.stations.send(self.now, who):
            said[address].append(data)
        # A random order, or the same chargers would always miss the deadline.
        order = self.random.permutation(who).tolist() if deadline < np.inf else who
        start, last, frames = self.seconds, self.seconds, []
        for address in sorted(order, key=lambda address: ready.get(address, 0)):
            self.seconds = max(self.seconds if medium.shared else start, ready.get(address, 0))
            if medium.polled:
                self._carry("down", polls[address])
                self.seconds += POLL_TIMEOUT_SECONDS * (not said[address])
            for data in said[address]:
                self._carry("up", data)
                arrival = self.seconds + self.medium.delay(self.faults, self.random)
                last = max(last, min(arrival, deadline))
                frames += self._arrive(data, arrival > deadline)
        self.seconds = max(last, self.seconds if medium.shared else start)
        return frames

    def _audience(self, frame: Frame) -> Rows:
        """Those who could have a use for it. The rest would drop it, so they are spared the work."""
        if isinstance(frame, Welcome):
            return np.array([frame.address])
        if isinstance(frame, Prices) and frame.bus != EVERY_BUS:
            return self.addresses[self.buses == frame.bus]
        if isinstance(frame, Table):
            ahead = self.buses - frame.first_bus
            return self.addresses[(ahead >= 0) & (ahead < len(frame.values) // (4 * frame.places))]
        return self.addresses

    def _carry(self, direction: str, data: bytes) -> None:
        if self.capture is not None:
            self.capture.add(self.seconds, direction, data)
        self.seconds += self.medium.seconds(len(data)) + self.medium.turnaround_seconds
        if direction == "down":
            self.traffic.downlink_bytes += len(data)
        else:
            self.traffic.uplink_bytes += len(data)

    def _deliver(self, data: bytes, who: Rows) -> None:
        faults = self.faults
        if faults.loss or faults.garble:
            lost, damaged = lost_and_damaged(faults, self.random, len(who))
            self.traffic.lost_broadcasts += int(lost.sum())
            for address in who[damaged]:
                self.stations.receive(self.now, self._garbled(data), [address])
            who = who[~(lost | damaged)]
        self.stations.receive(self.now, data, who)

    def _arrive(self, data: bytes, late: bool) -> list[Frame]:
        faults = self.faults
        if faults.upload_loss and self.random.random() < faults.upload_loss:
            self.traffic.lost_uploads += 1
            return []
        self.traffic.late_uploads += late
        if faults.garble and self.random.random() < faults.garble:
            data = self._garbled(data)
        return [] if late else self._decoder.feed(data)

    def _garbled(self, data: bytes) -> bytes:
        self.traffic.garbled += 1
        return garbled(data, self.random)
