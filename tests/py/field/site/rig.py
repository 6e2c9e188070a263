"""A small site on a network that does its worst, judged by the agents' own pilots."""

import heapq
from collections import deque
from itertools import count

import numpy as np

from spmds_py import Concentrator, Feeder, Fleet, Horizon, Scenario, SiteController
from spmds_py.link.agents import Agents

START = 2**32 / 1000 - 500  # so that the wire's clock wraps in mid-run
MAX_KW = np.array([7.36, 7.36, 11.04, 22.08, 3.68, 60.0])
MOST, PHASES = np.array([320, 320, 160, 320, 160, 600]), np.array([1, 1, 3, 3, 1, 0])
ON_A = np.array([1, 1, 1, 0, 0, 0], bool)
LIMIT_KW = {"main": 45.0, "a": 14.0}


def site(base_kw, slot_minutes=2):
    """Three chargers on the panel `a`, and three more beside it under `main`."""
    feeder = Feeder.from_lines(["grid", "main"], ["main", "a"], 0.0, kv=0.4, limit_kw=list(LIMIT_KW.values()))
    fleet = Fleet.from_arrays(np.where(ON_A, "a", "main"), MAX_KW, 0, np.ones(base_kw.shape[1]))
    base = np.vstack([0 * base_kw[0], base_kw])
    return Scenario(feeder, fleet, Horizon("08:00", base.shape[1], slot_minutes), base, 0 * base)


class Rig:
    """`delays()` says after how many seconds each copy of a frame arrives. Time goes a second at a time."""

    def __init__(self, scenario, delays=lambda: [0], concentrators=False, seed=0):
        self.scenario, self.delays, self.now = scenario, delays, 0
        self.random, self._order, self._flying = np.random.default_rng(seed), count(), []
        self.agents = Agents(scenario.horizon.slots + 1, 4, MAX_KW, np.where(PHASES, 60, 1), MOST, PHASES)
        self._pace, self._clock = 1000 + self.random.uniform(-0.2, 0.2, 6), np.zeros(6)
        self.kwh, self.kw, self._lately = np.zeros(6), np.zeros(6), deque(maxlen=5)
        self.hubs = [None] * 2 * concentrators
        self.restart(restarted=False)
        for address in range(len(self.hubs)):
            self.restart_hub(address, restarted=False)
        for charger in range(6):
            self.reboot(charger)

    def restart(self, restarted=True):
        options = {"start_seconds": START, "restarted": restarted, "concentrators": bool(self.hubs)}
        self.controller = SiteController(self.scenario, "can", turn_minutes=1, **options)

    def restart_hub(self, address, restarted=True):
        self.hubs[address] = Concentrator(
            self.scenario, address, start_seconds=START, restarted=restarted, turn_minutes=1
        )

    def reboot(self, charger):
        self._clock[charger] = self.random.integers(2**31) - self._pace[charger] * self.now
        self.agents.boot(charger, int(self.random.integers(2**32)), True, self.clocks[charger])

    @property
    def clocks(self):
        return (self._clock + self._pace * self.now).astype(np.int64)

    def plug(self, charger, minutes, kwh):
        self.kwh[charger] = 0
        self.agents.plug(charger, self.clocks[charger], 60 * minutes, kwh)

    def post(self, receiver, data):
        for delay in self.delays():
            heapq.heappush(self._flying, (self.now + delay, next(self._order), receiver, data))

    def run(self, seconds):
        for _ in range(seconds):
            self.step()
        return self.kw

    def step(self):
        site_seconds, clocks = START + self.now, self.clocks
        while self._flying and self._flying[0][0] <= self.now:
            *_, (kind, address), data = heapq.heappop(self._flying)
            if kind == "charger":
                self.agents.receive(clocks, data, [address])
            elif kind == "hub from above":
                self.hubs[address].receive_above(site_seconds, data)
            else:
                (self.hubs[address] if kind == "hub" else self.controller).receive(site_seconds, data)
        self.agents.meter(self.kwh, self.kw)
        self.kw = self.agents.pilots(clocks) * self.agents.max_kw / MOST
        self.kwh += self.kw / 3600
        self._check()

        for data in self.controller.send(site_seconds):
            for address in range(len(self.hubs) or 6):
                self.post(("hub from above" if self.hubs else "charger", address), data)
        for hub in self.hubs:
            for data in hub.send(site_seconds):
                for charger in hub.chargers:
                    self.post(("charger", charger), data)
            for data in hub.send_above(site_seconds):
                self.post(("controller", 0), data)
        for charger, data in self.agents.send(clocks):
            self.post(("hub", int(ON_A[charger])) if self.hubs else ("controller", 0), data)
        self.now += 1

    def _check(self):
        """A car may take five seconds to follow a cut."""
        self._lately.append(self.kw)
        kw, slot = np.max(self._lately, 0), int(self.now / 60 // self.scenario.horizon.slot_minutes)
        _, main, a = self.scenario.base_kw[:, min(slot, self.scenario.horizon.slots - 1)]
        assert a + kw[ON_A].sum() <= LIMIT_KW["a"] + 1e-6, self.now
        assert main + a + kw.sum() <= LIMIT_KW["main"] + 1e-6, self.now
