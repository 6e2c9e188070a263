"""The set-points that a real charger accepts."""

from dataclasses import dataclass, replace
from math import floor

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, at_most, number

MOST_AMPS = 80.0
"""The highest current that a pilot can signal, in IEC 61851-1 and SAE J1772."""
_SINGLE_PHASE_AMPS = 32.5  # 7.4 kW at 230 V is still a single-phase charger
ROUNDED_RATING = 1.02  # 11 kW means 16 A, which is 11.04 kW
_POWER_STEPS = 100
_MAX_STEPS = 100_000


@dataclass(frozen=True)
class Pilot:
    """Zero, or `min_amps` and up from there in steps of `step_amps`, to 80 A at most.

    >>> Pilot(min_amps=8, step_amps=8).steps(7.4)[0].tolist()
    [0.0, 8.0, 16.0, 24.0, 32.0]
    """

    min_amps: float = 6.0
    step_amps: float = 1.0
    volts: float = 230.0
    """Across one phase of the charger."""
    phases: int | None = None
    """1, 2 or 3. By default one, unless that would take more than 32 A, and then three."""
    dc: bool | None = None
    """Whether the charger is given a power and no current. By default, only if no current suits it."""

    def __post_init__(self) -> None:
        number("pilot min_amps", self.min_amps, 0, MOST_AMPS)
        number("pilot step_amps", self.step_amps, positive=True)
        number("pilot volts", self.volts, positive=True)
        if self.phases not in (None, 1, 2, 3):
            raise InputError(f"pilot phases: {self.phases!r} is not 1, 2 or 3")
        if self.dc not in (None, True, False):
            raise InputError(f"pilot dc: {self.dc!r} is not true or false")

    def on(self, connection: str | None, max_kw: float) -> "Pilot":
        """For a charger on these phases, such as `1`, `12`, `1+2` or `123`, unless `phases` was given."""
        if self.phases or not connection:
            return self
        between = len(connection) == 2  # one current, at the voltage between two phases
        phases = 1 if between else len(connection.replace("+", ""))
        own = replace(self, phases=phases, volts=self.volts * (3**0.5 if between else 1))
        too_large = max_kw > MOST_AMPS * ROUNDED_RATING * own.kw_per_amp(max_kw) and self.dc is None
        return replace(own, dc=True) if too_large else own

    def kw_per_amp(self, max_kw: float) -> float:
        """For a charger of this rating, or 0 if it is given a power."""
        phases = self.phases or (1 if 1000 * max_kw / self.volts <= _SINGLE_PHASE_AMPS else 3)
        kw_per_amp = phases * self.volts / 1000
        too_small = max_kw * ROUNDED_RATING < (self.min_amps or self.step_amps) * kw_per_amp
        too_large = max_kw > MOST_AMPS * ROUNDED_RATING * kw_per_amp and not self.phases
        if too_small and self.dc is False:
            raise InputError(f"max_kw: {max_kw:g} is less than the least current gives, so it needs dc")
        return 0.0 if (too_small or too_large if self.dc is None else self.dc) else kw_per_amp

    def permitted(self, max_kw: float) -> tuple[Floats, Floats]:
        """The currents, rising from zero, and the power that each permits: 11.04 kW at the top for 11 kW.

        A charger that is given a power has steps of 1 % of its rating, and its currents are all zero.
        """
        if not (kw_per_amp := self.kw_per_amp(max_kw)):
            return np.zeros(_POWER_STEPS + 1), np.linspace(0, max_kw, _POWER_STEPS + 1)
        least, rated = self.min_amps or self.step_amps, max_kw / kw_per_amp
        most = min(rated * ROUNDED_RATING, rated + self.step_amps / 2, MOST_AMPS)
        count = max(floor((most - least) / self.step_amps + 1e-9), 0) + 1
        at_most("pilot steps", count, _MAX_STEPS)
        amps = np.append(0.0, least + self.step_amps * np.arange(count)).round(9)
        return amps, amps * kw_per_amp

    def steps(self, max_kw: float) -> tuple[Floats, Floats]:
        """The currents, rising from zero, and the power drawn at each, which is never above the rating."""
        amps, kw = self.permitted(max_kw)
        return amps, np.minimum(kw, max_kw)


def connection_at(scenario: Scenario, place: int) -> str:
    """What `Pilot.on` takes for a charger at this place, or "" if the limits do not go by its phases."""
    imported = scenario.feeder.imported
    if scenario.places is None or (imported and imported.circuit.balanced):
        return ""
    node, connection = scenario.places[place]
    # The two halves of a centre-tapped winding are one phase.
    return connection[0] if imported and imported.circuit.wiring[node].split else connection


def connections_of(scenario: Scenario) -> list[str]:
    """For each entry of the fleet: as the limits count it, or else as the fleet names it, if it does."""
    named = scenario.fleet.phases or ("",) * len(scenario.fleet)
    return [
        connection_at(scenario, at) or own for at, own in zip(scenario.place.tolist(), named, strict=True)
    ]
