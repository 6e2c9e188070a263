"""What a site controller and a concentrator have in common: a clock, and a link with chargers on it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable
from math import floor

from spmds_py.errors import InputError
from spmds_py.link.collector import Collector
from spmds_py.link.frames import Decoder, Join, Status
from spmds_py.link.media import find_medium
from spmds_py.model import Scenario
from spmds_py.model.checks import number

from .desk import Desk
from .pacer import Pacer
from .timetable import MINUTE_MS, Timetable

_LATEST_SECONDS = 1e11


class Station(ABC):
    """It starts at the first time that it is told."""

    _desk: Desk

    def __init__(self, scenario: Scenario, link: str, start_seconds: float) -> None:
        start, horizon = number("start_seconds", start_seconds, 0, _LATEST_SECONDS), scenario.horizon
        self._table = Timetable(round(1000 * start), round(horizon.slot_minutes * MINUTE_MS), horizon.slots)
        self._pacer = Pacer(find_medium(link, scenario.faults), scenario.faults)
        self._decoders: dict[Hashable, Decoder] = defaultdict(Decoder)
        self._now: int | None = None

    def receive(self, seconds: float, data: bytes, port: Hashable = 0) -> None:
        """Take bytes from the chargers, in any pieces. Each stream, such as a connection, has its `port`."""
        now = self._at(seconds)
        desk, collector = self._desk, self._collector
        for frame in self._decoders[port].feed(data):
            if not isinstance(frame, Join | Status):
                collector.hear(frame)
            elif (row := desk.row_of.get(frame.address)) is None:
                continue
            elif isinstance(frame, Status):
                desk.take_status(row, frame, now)
                if not desk.outlets[row].wanting:
                    collector.leave(frame.address)
            else:
                last = desk.outlets[row].join
                if frame.address in collector.members and not (last and last.nonce == frame.nonce):
                    collector.join(frame.address, desk.outlets[row].node)
                desk.take_join(row, frame, now)

    def send(self, seconds: float) -> list[bytes]:
        """The frames to send to the chargers now, in order. Call it after `receive`, and at `due_seconds`."""
        now = self._at(seconds)
        self._work(now)
        if now >= self._desk.due:
            self._desk.work(now)
        return self._pacer.take()

    @property
    def due_seconds(self) -> float:
        """When `send` will next have something to do, if no bytes come first."""
        return 0.0 if self._now is None else max(min(self._desk.due, self._due), self._now + 1) / 1000

    def _at(self, seconds: float) -> int:
        now = floor(1000 * number("seconds", seconds, 0, _LATEST_SECONDS) + 1e-3)
        if self._now is None:
            self._start(now)
        elif now < self._now:
            raise InputError(
                f"seconds: {seconds} is before {self._now / 1000}, and the clock may not step back"
            )
        self._now = now
        self._desk.advance(now)
        return now

    @abstractmethod
    def _start(self, now: int) -> None:
        """Make the desk."""

    @abstractmethod
    def _work(self, now: int) -> None: ...

    @property
    @abstractmethod
    def _due(self) -> int: ...

    @property
    @abstractmethod
    def _collector(self) -> Collector: ...
