"""The chargers of a simulated day: each an agent with its own clock, a meter and its cars."""

from math import inf

import numpy as np

from firmware_sim import Board
from spmds_core.charger.wire import Kind
from spmds_py.field.pilot import Pilot, connections_of
from spmds_py.link.agents import Agents
from spmds_py.model import Scenario

from .stays import Stay, stays_of
from .wire import Addresses, Sent

_SETS_A_PILOT = bytes([Kind.GRANT]), bytes([Kind.WELCOME])
_DRIFT = 100e-6  # of a crystal, either way
_MOST_SLOTS = 192  # that an agent has memory for; a longer horizon is planned a part at a time
_AC_LEVELS, _DC_LEVELS = 10, 0.1  # a level is a tenth of an amp, or of a kW


class Chargers:
    """One for each entry of the fleet. A car draws all that its pilot permits, up to its rating."""

    def __init__(
        self, scenario: Scenario, polled: bool, mcu: str | Board | None, random: np.random.Generator
    ) -> None:
        fleet, count = scenario.fleet, len(scenario.fleet)
        connections = connections_of(scenario)
        least, most, phases, top_kw = np.array(list(map(_rating, fleet.max_kw.tolist(), connections))).T
        slots = min(scenario.horizon.slots, _MOST_SLOTS) + 1  # one more for a shortfall
        self._agents = Agents(slots, scenario.settings.max_rows, top_kw, least, most, phases, polled, mcu)
        self._random, self._max_kw, self._kw_a_level = random, fleet.max_kw, top_kw / most
        self._amps_a_level = (phases > 0) / _AC_LEVELS
        self._pace, self._clock = 1000 * random.uniform(1 - _DRIFT, 1 + _DRIFT, count), np.zeros(count)
        self.seconds, self._metered_at, self._now = 0.0, 0, np.zeros(count, np.int64)

        self._wanted_kwh = fleet.energy_kwh / fleet.efficiency
        self.drawn_kwh, self._kw, self._levels = np.zeros(count), np.zeros(count), np.zeros(count, np.int32)
        self._before_kwh, self._until_kwh = np.zeros(count), np.zeros(count)
        self.rows: list[tuple[int, int, float, float]] = []
        """The second, the charger, its amps and its kW, each time that its output changes."""
        self.reboots, self.granted = 0, False
        """The second is whether a frame that can change a pilot has come since the last tick."""
        for charger in range(count):
            self._boot(charger, restore=False)

        # At one second, a car leaves before the next comes.
        self._events: list[tuple[int, int, int, Stay | None]] = []
        for charger, stays in enumerate(stays_of(scenario)):
            for stay in stays:
                self._events += [(stay.end, 0, charger, None), (stay.start, 1, charger, stay)]
        slot_seconds = 60 * scenario.horizon.slot_minutes
        for slot, charger in np.argwhere(random.random(fleet.cap.T.shape) < scenario.faults.reboot).tolist():
            self._events.append((int((slot + random.random()) * slot_seconds), 2, charger, None))
        self._events.sort(key=lambda event: event[:3], reverse=True)

    def at(self, seconds: float) -> None:
        self.seconds, self._now = seconds, (self._clock + self._pace * seconds).astype(np.int64)

    def hear(self, data: bytes, who: Addresses) -> None:
        self._agents.receive(self._now, data, who)
        self.granted |= data[1:2] in _SETS_A_PILOT

    def speak(self, who: Addresses) -> Sent:
        return self._agents.send(self._now, who)

    @property
    def due(self) -> float:
        """The next second at which a car comes, leaves or is full, or a charger reboots."""
        charging = self._kw > 0
        full = 3600 * ((self._until_kwh - self.drawn_kwh)[charging] / self._kw[charging]).min(initial=inf)
        return min(self._events[-1][0] if self._events else inf, self._metered_at + max(np.ceil(full), 1))

    def tick(self) -> None:
        """Each charger's main loop, at a whole second: read the meter, see to the car, and set the pilot."""
        second = round(self.seconds)
        self.drawn_kwh += self._kw * (second - self._metered_at) / 3600
        self._metered_at, self.granted = second, False
        while self._events and self._events[-1][0] <= second:
            _, kind, charger, stay = self._events.pop()
            if stay:
                kwh = max(self._wanted_kwh[charger] - self.drawn_kwh[charger], 0) * stay.share
                self._before_kwh[charger] = self.drawn_kwh[charger]
                self._until_kwh[charger] = self.drawn_kwh[charger] + kwh
                self._agents.plug(charger, self._now[charger], stay.end - stay.start, kwh)
            elif kind == 0:
                self._agents.unplug(charger)
            else:
                self._boot(charger, restore=True)
                self.reboots += 1
        self._agents.meter(self.drawn_kwh - self._before_kwh, self._kw)
        levels = self._agents.pilots(self._now)
        for charger in np.flatnonzero(levels != self._levels).tolist():
            level = int(levels[charger])
            self._kw[charger] = min(level * self._kw_a_level[charger], self._max_kw[charger])
            self.rows.append((second, charger, level * self._amps_a_level[charger], self._kw[charger]))
        self._levels = levels

    def _boot(self, charger: int, *, restore: bool) -> None:
        """Its clock starts again from anywhere."""
        nonce, now = self._random.integers(2**31, size=2).tolist()
        self._clock[charger], self._now[charger] = now + 0.5 - self._pace[charger] * self.seconds, now
        self._agents.boot(charger, nonce, restore, now)


def _rating(max_kw: float, connection: str) -> tuple[int, int, int, float]:
    """The least level, the most, the phases (0 for DC), and the power that the most permits."""
    pilot = Pilot().on(connection, max_kw)
    if kw_per_amp := pilot.kw_per_amp(max_kw):
        amps, kw = pilot.permitted(max_kw)
        phases = round(1000 * kw_per_amp / pilot.volts)
        return round(amps[1] * _AC_LEVELS), round(amps[-1] * _AC_LEVELS), phases, float(kw[-1])
    most = min(max(round(max_kw / _DC_LEVELS), 1), 0x7FFF)
    return 1, most, 0, max_kw
