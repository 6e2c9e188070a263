"""The link between the coordinator and its chargers: perfect, or with seeded faults."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spmds_core import Status
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, Findings, Question, Sums, Terms
from spmds_py.model import Faults
from spmds_py.model.checks import Flags, Singles

from .sessions import Chargers, Sessions


@dataclass
class Traffic:
    """What crossed the link. Faults are counted once for each charger and round."""

    downlink_bytes: int = 0
    uplink_bytes: int = 0
    most_rows: int = 0
    """The largest H of any broadcast."""
    lost_broadcasts: int = 0
    late_broadcasts: int = 0
    lost_uploads: int = 0
    late_uploads: int = 0
    garbled: int = 0
    refused: int = 0
    """Broadcasts that the kernel turned down as not finite or out of range."""
    reboots: int = 0
    simulated_seconds: float = 0.0


MakeChargers = Callable[[Sessions, str, int], Chargers]
"""Makes the chargers from their sessions, the layout's name and the most rows that a broadcast will have."""
_MOST_TRIES = 200  # of one question


class Link:
    """A `FarEnd` that loses nothing, and counts the bytes of float32 messages with no framing."""

    def __init__(self, chargers: Chargers, sessions: Sessions, traffic: Traffic) -> None:
        self.chargers, self.traffic, self._sessions = chargers, traffic, sessions
        self.sums = Sums(chargers.node_kw())
        self._count, self._slots = sessions.cap.shape
        self._paper = False
        traffic.uplink_bytes += self._count * WORD_BYTES * self._slots

    def exchange(self, broadcast: Broadcast) -> Sums:
        self.traffic.downlink_bytes += broadcast.shared_bytes + self._count * broadcast.private_bytes
        self.traffic.most_rows = max(self.traffic.most_rows, len(broadcast.rows))
        self._paper = broadcast.step.alpha is not None
        self.sums = self._deliver(broadcast)
        return self.sums

    def _upload_bytes(self, broadcast: Broadcast) -> int:
        """The rates, and on request a bit for each that is off its bounds."""
        return WORD_BYTES * self._slots + broadcast.wants_free * -(-self._slots // 8)

    def _deliver(self, broadcast: Broadcast) -> Sums:
        self.traffic.refused += self.chargers.update(broadcast).tobytes().count(Status.REFUSED)
        self.traffic.uplink_bytes += self._count * self._upload_bytes(broadcast)
        free_kw = self.chargers.node_kw(free=True) if broadcast.wants_free else None
        return Sums(self.chargers.node_kw(), free_kw)

    def assess(self, question: Question) -> Findings | None:
        self._count_question(question, 1, self._count)
        regret, squares = self.chargers.assess(question).sum(1, dtype=np.float64).tolist()
        return Findings(self.sums.load_kw, regret, squares)

    def _count_question(self, question: Question, tries: int, answers: int) -> None:
        """The paper's methods have no proofs: ours only watch them, and are no part of their traffic."""
        if not self._paper:
            self.traffic.downlink_bytes += tries * (question.prices.shared_bytes + 3 * WORD_BYTES)
            self.traffic.uplink_bytes += answers * 2 * WORD_BYTES

    def all_have_answered(self) -> bool:
        return True

    def rates(self) -> Singles:
        return self.chargers.rates()


class LossyLink(Link):
    """A charger that misses a round keeps its schedule, and the coordinator keeps the last one it heard.

    What was meant for one charger alone is sent again each round until that charger takes a broadcast.
    """

    def __init__(self, chargers: Chargers, sessions: Sessions, traffic: Traffic, faults: Faults) -> None:
        super().__init__(chargers, sessions, traffic)
        self._faults = faults
        self._random = np.random.default_rng(faults.seed)
        self._held, self._heard = chargers.rates(), chargers.rates()
        self._on_its_way = np.zeros(self._count, bool)
        self._answered = np.zeros(self._count, bool)
        self._owed_bytes = np.zeros(self._count, np.int64)

    def _deliver(self, broadcast: Broadcast) -> Sums:
        faults, traffic, upload_bytes = self._faults, self.traffic, self._upload_bytes(broadcast)
        chances = np.array([[faults.reboot], [faults.loss], [faults.garble], [faults.upload_loss]])
        rebooting, lost, garbled, upload_lost = self._random.random((4, self._count)) < chances
        delay_down, delay_up = self._random.exponential(faults.latency_ms / 1000, (2, self._count))
        deadline = (faults.deadline_ms or np.inf) / 1000

        self._heard[self._on_its_way] = self._held[self._on_its_way]
        self._answered |= self._on_its_way
        traffic.downlink_bytes += int(self._owed_bytes.sum())
        everything = WORD_BYTES * (2 + traffic.most_rows)  # what is superseded is not sent again
        self._owed_bytes = np.minimum(self._owed_bytes + broadcast.private_bytes, everything)
        arrival = delay_down + 8 * (broadcast.heard_bytes + self._owed_bytes) / faults.bit_rate
        late = ~rebooting & ~lost & (arrival > deadline)
        listening = ~(rebooting | lost | late)

        status = self._update(broadcast, listening, listening & garbled)
        if rebooting.any():
            self.chargers.reboot(rebooting)
        self._owed_bytes[listening] = 0
        self._owed_bytes[rebooting] = everything

        answer = arrival + self.chargers.update_seconds() + 8 * upload_bytes / faults.bit_rate + delay_up
        in_time = listening & ~upload_lost & (answer <= deadline)
        self._on_its_way = listening & ~upload_lost & ~in_time
        self._held = self.chargers.rates()
        self._heard[in_time] = self._held[in_time]
        self._answered |= in_time & (status != Status.REFUSED.value)

        waited_out = faults.deadline_ms is not None and not in_time.all()
        traffic.simulated_seconds += float(deadline if waited_out else answer.max())
        traffic.uplink_bytes += int(listening.sum()) * upload_bytes
        traffic.reboots += int(rebooting.sum())
        traffic.lost_broadcasts += int((lost & ~rebooting).sum())
        traffic.late_broadcasts += int(late.sum())
        traffic.garbled += int((listening & garbled).sum())
        traffic.refused += int((status == Status.REFUSED.value).sum())
        traffic.lost_uploads += int((listening & upload_lost).sum())
        traffic.late_uploads += int(self._on_its_way.sum())
        free_kw = self._sessions.node_kw(self._heard, free=True) if broadcast.wants_free else None
        return Sums(self._sessions.node_kw(self._heard), free_kw, float(in_time.mean()))

    def assess(self, question: Question) -> Findings | None:
        """The question is sent again until all have answered. One whose last upload was lost repeats it."""
        faults, traffic = self._faults, self.traffic
        through = (1 - faults.loss) * (1 - faults.garble) * (1 - faults.upload_loss)
        tries = int(np.max(self._random.geometric(through, self._count))) if through else _MOST_TRIES + 1
        stale = int((self._held != self._heard).any(1).sum())
        if not self._paper:
            wait = (
                8 * (question.prices.heard_bytes + 5 * WORD_BYTES) / faults.bit_rate + faults.latency_ms / 500
            )
            traffic.simulated_seconds += min(tries, _MOST_TRIES) * wait
            traffic.uplink_bytes += stale * WORD_BYTES * self._slots
        if tries > _MOST_TRIES:
            self._count_question(question, 1, 0)
            return None
        self._count_question(question, tries - 1, round(self._count * (1 / (1 - faults.upload_loss) - 1)))
        found = super().assess(question)
        return found and found._replace(load_kw=self._sessions.node_kw(self._held))

    def _update(self, broadcast: Broadcast, listening: Flags, garbled: Flags) -> np.ndarray:
        status = self.chargers.update(broadcast, listening & ~garbled)
        for charger in np.flatnonzero(garbled):
            words = np.vstack([broadcast.load_at(self._sessions.node[charger]), broadcast.rows])
            words.view(np.uint32).flat[self._random.integers(words.size)] = self._random.integers(2**32)
            alone = np.arange(self._count) == charger
            status[charger] = self.chargers.update(replace(broadcast, load=words[:1], rows=words[1:]), alone)[
                charger
            ]
        return status

    def all_have_answered(self) -> bool:
        return roll_call(self._answered)


def simulated(faults: Faults, make_chargers: MakeChargers) -> Callable[[Sessions, Terms, Traffic], Link]:
    """How to start chargers in this process, and link them with these faults."""

    def reach(sessions: Sessions, terms: Terms, traffic: Traffic) -> Link:
        chargers = make_chargers(sessions, terms.layout, terms.max_rows)
        return (
            LossyLink(chargers, sessions, traffic, faults)
            if faults.simulated
            else Link(chargers, sessions, traffic)
        )

    return reach


def roll_call(answered: Flags) -> bool:
    """Whether everyone has answered. If so, the roll starts afresh."""
    everyone = bool(answered.all())
    if everyone:
        answered[:] = False
    return everyone
