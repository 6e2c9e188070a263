"""The controller's idea of its link: what is to be sent, and by when the answers should be in."""

from collections.abc import Iterable
from functools import cache

from spmds_py.link.frames import Frame, Poll, encode
from spmds_py.link.media import POLL_TIMEOUT_SECONDS, Medium
from spmds_py.model import Faults

STATUS_BYTES = 28
POLL_BYTES = 9
_GRACE_MS = 1000  # for a charger's main loop and its update
_DELAYS = 6  # mean delays that are waited for: a question and its answer take longer once in 60 times


def reply_bytes(slots: int) -> int:
    """About the most that an answer to an ASK takes."""
    return 20 + slots // 2


@cache
def _poll(address: int) -> bytes:
    return encode(Poll(address))


class Pacer:
    def __init__(self, medium: Medium, faults: Faults) -> None:
        self.medium, self._out, self._busy_until = medium, list[bytes](), 0
        self._polled: list[int] = []
        delay_ms = 2000 * medium.latency_seconds + _DELAYS * faults.latency_ms
        self.wait_ms = round(faults.deadline_ms or _GRACE_MS + delay_ms)
        """How long an answer is waited for once the link is clear."""

    def answers_ms(self, count: int, size: int) -> int:
        """How long so many answers of `size` bytes hold the link."""
        medium = self.medium
        each = medium.seconds(size)
        if medium.polled:
            each = (
                max(each, POLL_TIMEOUT_SECONDS) + medium.seconds(POLL_BYTES) + 2 * medium.turnaround_seconds
            )
        return round(1000 * each * (count if medium.shared else min(count, 1)))

    def put(
        self, now: int, frames: Iterable[Frame], asked: Iterable[int] = (), size: int = STATUS_BYTES
    ) -> int:
        """Queue frames that the `asked` will each answer with `size` bytes. Returns when to stop waiting."""
        sent, asked = [encode(frame) for frame in frames], list(asked)
        seconds = sum(self.medium.seconds(len(data)) for data in sent)
        self._busy_until = (
            max(self._busy_until, now) + round(1000 * seconds) + self.answers_ms(len(asked), size)
        )
        self._out += sent
        self._polled += asked * self.medium.polled
        return self._busy_until + self.wait_ms

    def busy_ms(self, now: int) -> int:
        """How long the link is reckoned to be taken for."""
        return max(self._busy_until - now, 0)

    def cleared(self, now: int) -> None:
        """Every answer is in, so the link is clear sooner than was reckoned."""
        self._busy_until = min(self._busy_until, now)

    def take(self) -> list[bytes]:
        """The polls go last, so that each can bring the answer to any of the frames."""
        out, self._out, self._polled = [*self._out, *map(_poll, self._polled)], [], []
        return out
