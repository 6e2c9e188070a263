"""A simulated site's controller and its link, with any concentrators and theirs."""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np

from spmds_py.field.site.concentrator import Concentrator
from spmds_py.field.site.controller import ABOVE_CONCENTRATORS, SiteController
from spmds_py.link.media import Capture, find_medium
from spmds_py.model import Scenario

from .chargers import Chargers
from .wire import Addresses, Sent, Usage, Wire


class Site:
    """`usage` and `capture` are those of the controller's own link, and `below` the concentrators' in all."""

    def __init__(
        self,
        scenario: Scenario,
        link: str,
        concentrators: bool,
        chargers: Chargers,
        random: np.random.Generator,
        outages: Sequence[tuple[float, float]],
        capture: Capture | None,
    ) -> None:
        faults, minutes = scenario.faults, ceil(scenario.horizon.edges[-1])
        self.link, self.medium = link, find_medium(ABOVE_CONCENTRATORS if concentrators else link, faults)
        self.usage, self.below, self.capture = (
            Usage(minutes),
            Usage(minutes) if concentrators else None,
            capture,
        )
        self._new_controller = partial(SiteController, scenario, link, concentrators=concentrators)
        self._controllers, self._now = [self._new_controller(restarted=False)], 0.0
        self._hubs: list[tuple[Concentrator, Wire]] = []
        wire = partial(
            Wire, faults=faults, random=random, outages=outages, hear=chargers.hear, speak=chargers.speak
        )
        if self.below is None:
            self._wire = wire(
                self.medium, usage=self.usage, capture=capture, members=np.arange(len(scenario.fleet))
            )
        else:
            for address in range(len(np.unique(scenario.place))):
                hub = Concentrator(scenario, address, link, restarted=False)
                own = wire(find_medium(link, faults), usage=self.below, capture=None, members=hub.chargers)
                self._hubs.append((hub, own))
            ends = {"members": np.arange(len(self._hubs)), "hear": self._hear, "speak": self._speak}
            self._wire = wire(self.medium, usage=self.usage, capture=capture, **ends)  # type: ignore[arg-type]
        self._hub_due = np.zeros(len(self._hubs))
        self._from_hubs: Sent = []

    @property
    def restarts(self) -> int:
        return len(self._controllers) - 1

    @property
    def plans(self) -> int:
        return sum(controller.plans for controller in self._controllers)

    @property
    def rounds(self) -> int:
        return sum(controller.rounds for controller in self._controllers)

    def restart(self) -> None:
        """The controller forgets everything."""
        self._controllers.append(self._new_controller())

    def deliver(self, now: float) -> None:
        self._now = now
        if arrived := self._wire.deliver(now):
            self._controllers[-1].receive(now, arrived)
        for hub, wire in (self._hubs[address] for address in np.flatnonzero(self._hub_due <= now)):
            if arrived := wire.deliver(now):
                hub.receive(now, arrived)

    def carry(self, now: float, ticked: bool) -> float:
        """Put on each link what there is to send. Returns when there will next be something to do."""
        controller = self._controllers[-1]
        for address, (hub, wire) in enumerate(self._hubs):
            if self._hub_due[address] <= now:
                wire.carry(now, hub.send(now))
                self._from_hubs += [(address, data) for data in hub.send_above(now)]
                self._hub_due[address] = min(wire.due, hub.due_seconds)
            elif ticked:
                wire.carry(now, [])
                self._hub_due[address] = min(wire.due, self._hub_due[address])
        self._wire.carry(now, controller.send(now))
        return min(self._wire.due, controller.due_seconds, self._hub_due.min(initial=np.inf))

    def _hear(self, data: bytes, who: Addresses) -> None:
        for address in who:
            self._hubs[address][0].receive_above(self._now, data)
        self._hub_due[who] = self._now

    def _speak(self, who: Addresses) -> Sent:
        sent, self._from_hubs = self._from_hubs, []
        return sent
