"""The link between the coordinator and its chargers: perfect, or with seeded faults."""

from dataclasses import dataclass, replace

import numpy as np

from spmds_core import Status
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, Chargers, Sessions, Uploads
from spmds_py.model import Faults
from spmds_py.model.checks import Flags, Singles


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


class Link:
    """A link that loses nothing. `heard_kw` is the load as uploaded, `held_kw` as the chargers hold it."""

    def __init__(self, chargers: Chargers, sessions: Sessions, traffic: Traffic) -> None:
        self.chargers, self.traffic = chargers, traffic
        self.heard_kw = self.held_kw = chargers.node_kw()
        self._count, self._upload_bytes = len(sessions.node), WORD_BYTES * sessions.cap.shape[1]
        traffic.uplink_bytes += self._count * self._upload_bytes

    def exchange(self, broadcast: Broadcast) -> Uploads:
        """Send a broadcast, and return what the coordinator then knows."""
        self.traffic.downlink_bytes += broadcast.shared_bytes + self._count * broadcast.private_bytes
        self.traffic.most_rows = max(self.traffic.most_rows, len(broadcast.rows))
        self._deliver(broadcast)
        return self

    def _deliver(self, broadcast: Broadcast) -> None:
        self.traffic.refused += self.chargers.update(broadcast).tobytes().count(Status.REFUSED)
        self.traffic.uplink_bytes += self._count * self._upload_bytes
        self.heard_kw = self.held_kw = self.chargers.node_kw()

    def heard_rates(self) -> Singles:
        return self.chargers.rates()

    def all_have_answered(self) -> bool:
        """Whether every charger has been heard from since this last said so."""
        return True


class LossyLink(Link):
    """A charger that misses a round keeps its schedule, and the coordinator keeps the last one it heard.

    What was meant for one charger alone is sent again each round until that charger takes a broadcast.
    """

    def __init__(self, chargers: Chargers, sessions: Sessions, traffic: Traffic, faults: Faults) -> None:
        super().__init__(chargers, sessions, traffic)
        self._sessions, self._faults = sessions, faults
        self._random = np.random.default_rng(faults.seed)
        self._held, self._heard = chargers.rates(), chargers.rates()
        self._on_its_way = np.zeros(self._count, bool)
        self._answered = np.zeros(self._count, bool)
        self._owed_bytes = np.zeros(self._count, np.int64)

    def _deliver(self, broadcast: Broadcast) -> None:
        faults, traffic = self._faults, self.traffic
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

        answer = (
            arrival + self.chargers.update_seconds() + 8 * self._upload_bytes / faults.bit_rate + delay_up
        )
        in_time = listening & ~upload_lost & (answer <= deadline)
        self._on_its_way = listening & ~upload_lost & ~in_time
        self._held = self.chargers.rates()
        self._heard[in_time] = self._held[in_time]
        self._answered |= in_time & (status != Status.REFUSED.value)
        self.held_kw, self.heard_kw = self._sessions.node_kw(self._held), self._sessions.node_kw(self._heard)

        waited_out = faults.deadline_ms is not None and not in_time.all()
        traffic.simulated_seconds += float(deadline if waited_out else answer.max())
        traffic.uplink_bytes += int(listening.sum()) * self._upload_bytes
        traffic.reboots += int(rebooting.sum())
        traffic.lost_broadcasts += int((lost & ~rebooting).sum())
        traffic.late_broadcasts += int(late.sum())
        traffic.garbled += int((listening & garbled).sum())
        traffic.refused += int((status == Status.REFUSED.value).sum())
        traffic.lost_uploads += int((listening & upload_lost).sum())
        traffic.late_uploads += int(self._on_its_way.sum())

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

    def heard_rates(self) -> Singles:
        return self._heard

    def all_have_answered(self) -> bool:
        return roll_call(self._answered)


def roll_call(answered: Flags) -> bool:
    """Whether everyone has answered. If so, the roll starts afresh."""
    everyone = bool(answered.all())
    if everyone:
        answered[:] = False
    return everyone
