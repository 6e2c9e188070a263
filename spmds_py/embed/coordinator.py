"""The round loop, with its chargers on the far side of someone else's link.

>>> from spmds_py import Charger, load
>>> scenario = load("ieee13")
>>> coordinator, chargers = Coordinator(scenario, "active"), {name: Charger() for name in scenario.fleet.ids}
>>> while messages := coordinator.next_round():
...     for prices in messages:
...         taken = coordinator.receive(chargers[prices.charger].receive(prices))
>>> coordinator.result.status
'optimal'
"""

from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from spmds_core import Status
from spmds_py.engine.chargers.host import HostFleet, holding
from spmds_py.engine.chargers.link import Link, Traffic, roll_call
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.protocol import Broadcast, Question, Sums, Terms
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats, Singles, one_of
from spmds_py.results.result import Result
from spmds_py.solving.methods import COORDINATORS
from spmds_py.solving.solver import solving

from .messages import Prices, Upload

_NEED_TOLERANCE = 1e-4  # ten times what the kernel's rounding can be


class _Inbox:
    """`Chargers` as their uploads show them. Until one answers, it holds its starting schedule."""

    def __init__(self, sessions: Sessions, first_round: int) -> None:
        self.sessions, self.first_round, self.round = sessions, first_round, first_round
        self.heard_in = np.full(len(sessions.node), first_round - 1)
        self.answered = np.zeros(len(sessions.node), bool)
        self._status = np.full(len(sessions.node), Status.NOT_READY, np.uint8)
        self._rates = HostFleet(sessions, 1).rates()

    def is_valid(self, charger: int, rates: Singles) -> bool:
        """The proofs take each schedule to be valid, so one that is not must never get in."""
        cap, need = self.sessions.cap[charger], self.sessions.need[charger]
        return bool(
            rates.shape == cap.shape
            and ((rates >= 0) & (rates <= cap)).all()
            and abs(rates.sum(dtype=np.float64) - need) <= _NEED_TOLERANCE * need + 1e-9
        )

    def put(self, charger: int, upload: Upload) -> None:
        self._rates[charger], self._status[charger] = upload.rates, upload.status
        self.heard_in[charger] = upload.round
        self.answered[charger] |= upload.status <= Status.INEXACT

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        status, self._status = self._status, np.full_like(self._status, Status.NOT_READY)
        return status

    def assess(self, question: Question) -> Singles:
        return holding(self.sessions, self._rates).assess(question)

    def reboot(self, chosen: Flags) -> None:
        raise TypeError("only a simulated link reboots chargers")

    def rates(self) -> Singles:
        return self._rates.copy()

    def node_kw(self, free: bool = False) -> Floats:
        return self.sessions.node_kw(self._rates, free)

    def update_seconds(self) -> float:
        return 0.0


class _InboxLink(Link):
    """Keeps silence from being taken for convergence."""

    chargers: _Inbox

    def exchange(self, broadcast: Broadcast) -> Sums:
        answered = self.chargers.heard_in == self.chargers.round
        self.sums = super().exchange(broadcast)._replace(answered=float(answered.mean()))
        return self.sums

    def all_have_answered(self) -> bool:
        return roll_call(self.chargers.answered)


class Coordinator:
    """`solve`, a message at a time. If every message arrives, it ends at the same bits.

    `options` are fields of `Settings`, and override the scenario's.
    """

    def __init__(self, scenario: Scenario, method: str | None = None, **options: Any) -> None:
        self._scenario = scenario = scenario.with_options(method=method, **options)
        one_of("method (it must have rounds)", scenario.settings.method, COORDINATORS)
        if scenario.faults.simulated:
            raise InputError("faults: a Coordinator simulates none, because the link is the caller's")
        self._index = {name: index for index, name in enumerate(scenario.fleet.ids)}
        self._name = uuid4().hex
        self._traffic = Traffic()
        # It knows every session and schedule, so it answers the questions of a proof itself.
        self._steps = solving(scenario, self._open_inbox)
        self._inbox: _Inbox | None = None
        self._round = 0
        self._result: Result | None = None

    def _open_inbox(self, sessions: Sessions, terms: Terms, traffic: Traffic) -> Link:
        self._inbox, self._traffic = _Inbox(sessions, self._round + 1), traffic
        return _InboxLink(self._inbox, sessions, traffic)

    @property
    def round(self) -> int:
        """The number of the latest round, from 1."""
        return self._round

    @property
    def waiting(self) -> tuple[str, ...]:
        """The chargers whose answer to the latest round has not come."""
        if self._inbox is None:
            return ()
        return tuple(self._scenario.fleet.ids[i] for i in np.flatnonzero(self._inbox.heard_in < self._round))

    @property
    def result(self) -> Result | None:
        """`None` until `next_round` has returned no messages."""
        return self._result

    def next_round(self) -> list[Prices]:
        """Close the open round on the uploads so far. Returns a message for each charger; none at the end."""
        if self._result is not None:
            return []
        silent = len(self.waiting)
        self._traffic.lost_uploads += silent
        try:
            while isinstance(broadcast := next(self._steps), Question):
                pass
        except StopIteration as stop:
            remark = (
                f"{silent} of the chargers did not answer the last round. "
                "The result has the schedules last heard from them, and they may hold others."
            )
            self._result = replace(stop.value, remarks=(*stop.value.remarks, *[remark] * bool(silent)))
            return []
        self._round += 1
        return self._messages(broadcast)

    def _messages(self, broadcast: Broadcast) -> list[Prices]:
        assert self._inbox is not None
        sessions, horizon, self._inbox.round = self._inbox.sessions, self._scenario.horizon, self._round
        alpha = broadcast.step.alphas(sessions.max_kw, sessions.rho)
        header = self._name, self._round, self._inbox.first_round, horizon.slots, horizon.slot_minutes
        return [
            Prices(
                name,
                *header,
                cap=sessions.cap[i],
                need=float(sessions.need[i]),
                max_kw=float(sessions.max_kw[i]),
                rho=float(sessions.rho),
                alpha=float(alpha[i]),
                tau=float(broadcast.step.tau),
                load=broadcast.load_at(node),
                coefficients=broadcast.coefficients[node],
                rows=broadcast.rows,
            )
            for (name, i), node in zip(self._index.items(), sessions.node.tolist(), strict=True)
        ]

    def receive(self, upload: Upload) -> bool:
        """Take an upload, even a late one. False if it is overtaken, or is not a valid schedule."""
        if upload.charger not in self._index:
            raise InputError(f"upload: the fleet has no charger {upload.charger!r}")
        inbox, charger = self._inbox, self._index[upload.charger]
        if inbox is None or self._result is not None or upload.run != self._name:
            return False
        if not inbox.heard_in[charger] < upload.round <= self._round:
            return False
        if not inbox.is_valid(charger, upload.rates):
            self._traffic.garbled += 1
            return False
        inbox.put(charger, upload)
        return True
