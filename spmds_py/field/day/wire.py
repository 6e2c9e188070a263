"""A link between one controller and some agents: its queue, its time, and its seeded faults."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np
from numpy.typing import NDArray

from spmds_core.charger.wire import Kind
from spmds_py.link.frames import Decoder, Grant, Poll, Welcome
from spmds_py.link.media import POLL_TIMEOUT_SECONDS, Capture, Medium, garbled, lost_and_damaged
from spmds_py.model import Faults
from spmds_py.model.checks import Flags

Addresses = NDArray[np.intp]
Sent = list[tuple[int, bytes]]
STEP_SECONDS = 0.25
"""Frames that arrive within one step of the simulation are read together."""
_POLLS_AT_ONCE = 32


@dataclass
class Usage:
    """What crossed a link. A frame that several hear counts once, but it is lost by each."""

    minutes: int
    down_bytes: int = 0
    up_bytes: int = 0
    lost_down: int = 0
    lost_up: int = 0
    garbled: int = 0
    busy_seconds: NDArray[np.float64] = field(init=False)
    """(2, minutes): how long frames held the link, down and up."""

    def __post_init__(self) -> None:
        self.busy_seconds = np.zeros((2, self.minutes))


class Wire:
    """`hear(data, who)` gives bytes to some agents, and `speak(who)` takes what they have to send."""

    def __init__(
        self,
        medium: Medium,
        faults: Faults,
        random: np.random.Generator,
        outages: Sequence[tuple[float, float]],
        usage: Usage,
        capture: Capture | None,
        members: Addresses,
        hear: Callable[[bytes, Addresses], None],
        speak: Callable[[Addresses], Sent],
    ) -> None:
        self._medium, self._faults, self._random, self._outages = medium, faults, random, outages
        self._usage, self._capture, self._members, self._hear, self._speak = (
            usage,
            capture,
            members,
            hear,
            speak,
        )
        self._free_at, self._order = 0.0, count()
        self._waiting: deque[bytes] = deque()
        self._down: list[tuple[float, int, bytes, Addresses]] = []
        self._up: list[tuple[float, int, bytes]] = []
        self._polled: dict[bytes, int] = {}

    @property
    def due(self) -> float:
        """When something next happens on the link."""
        arrivals = [queue[0][0] for queue in (self._down, self._up) if queue]
        return min([*arrivals, self._free_at - STEP_SECONDS if self._waiting else inf])

    def deliver(self, now: float) -> bytes:
        """Give the agents what has reached them. Returns what has reached the controller."""
        self._reach_agents(now)
        arrived = []
        while self._up and self._up[0][0] <= now:
            arrived.append(heappop(self._up)[2])
        return b"".join(arrived)

    def carry(self, now: float, frames: list[bytes]) -> None:
        """Take the controller's frames, and what the agents have to send."""
        if not self._medium.polled:
            for data in frames:
                self._send_down(now, data)
            for _, data in self._speak(self._members):
                self._send_up(now, data)
            return
        # A poll's answer depends on the frames before it, so those arrive first, up to a step early.
        self._waiting += frames
        while self._waiting and self._free_at <= now + STEP_SECONDS:
            polls = list[bytes]()
            while self._waiting and self._waiting[0][1] == Kind.POLL and len(polls) < _POLLS_AT_ONCE:
                polls.append(self._waiting.popleft())
            if polls:
                self._reach_agents(max(now, self._free_at))
                self._poll(now, polls)
            else:
                self._send_down(now, self._waiting.popleft())

    def _reach_agents(self, until: float) -> None:
        while self._down and self._down[0][0] <= until:
            self._hear(*heappop(self._down)[2:])

    def _poll(self, now: float, polls: list[bytes]) -> None:
        for data in polls:
            if data not in self._polled:
                self._polled[data] = self._named(data)[0]
        who = np.array([self._polled[data] for data in polls])
        lost, damaged = self._mishaps(now, len(who))
        heard = [
            garbled(data, self._random) if bad else data
            for data, missed, bad in zip(polls, lost.tolist(), damaged.tolist(), strict=True)
            if not missed
        ]
        self._hear(b"".join(heard), np.unique(who[~lost]))
        answers = dict(self._speak(np.unique(who)))
        for address, data in zip(who.tolist(), polls, strict=True):
            self._hold(now, 0, data)
            self._free_at += 2 * self._medium.turnaround_seconds
            if address in answers:
                self._send_up(now, answers.pop(address))
            else:
                self._free_at += POLL_TIMEOUT_SECONDS

    def _named(self, data: bytes) -> Addresses:
        """Those that a frame is for. The others would read it and do nothing."""
        if data[1] in (Kind.GRANT, Kind.WELCOME, Kind.POLL):
            match Decoder().feed(data):
                case [Grant(entries=entries)]:
                    return np.array([entry.address for entry in entries])
                case [Welcome(address=address) | Poll(address=address)]:
                    return np.array([address])
        return self._members

    def _send_down(self, now: float, data: bytes) -> None:
        end, who = self._hold(now, 0, data), self._named(data)
        lost, damaged = self._mishaps(end, len(who))
        copies = [(data, who[~lost & ~damaged])]
        copies += [(garbled(data, self._random), np.array([one])) for one in who[damaged]]
        for copy, hearers in copies:
            if len(hearers):
                arrival = end + self._medium.delay(self._faults, self._random)
                heappush(self._down, (arrival, next(self._order), copy, hearers))

    def _send_up(self, now: float, data: bytes) -> None:
        faults, end = self._faults, self._hold(now, 1, data)
        if self._is_out(end) or (faults.upload_loss and self._random.random() < faults.upload_loss):
            self._usage.lost_up += 1
            return
        if faults.garble and self._random.random() < faults.garble:
            data = garbled(data, self._random)
            self._usage.garbled += 1
        heappush(self._up, (end + self._medium.delay(faults, self._random), next(self._order), data))

    def _hold(self, now: float, up: int, data: bytes) -> float:
        """Put a frame on the wire, after those that are waiting. Returns when its last byte leaves."""
        usage, seconds, start = self._usage, self._medium.seconds(len(data)), now
        if self._medium.shared or not up:
            start = max(now, self._free_at)
            self._free_at = start + seconds
        usage.up_bytes += len(data) * up
        usage.down_bytes += len(data) * (1 - up)
        if (left := 60 * usage.minutes - start) > 0:  # a queue may outlast the horizon
            usage.busy_seconds[up, int(start // 60)] += min(seconds, left)
        if self._capture is not None:
            self._capture.add(start, "up" if up else "down", data)
        return start + seconds

    def _mishaps(self, seconds: float, hearers: int) -> tuple[Flags, Flags]:
        """Which hearers lose a frame from the controller, and which get it damaged."""
        lost, damaged = lost_and_damaged(self._faults, self._random, hearers)
        if self._is_out(seconds):
            lost[:], damaged[:] = True, False
        self._usage.lost_down += int(lost.sum())
        self._usage.garbled += int(damaged.sum())
        return lost, damaged

    def _is_out(self, seconds: float) -> bool:
        return any(start <= seconds < end for start, end in self._outages)
