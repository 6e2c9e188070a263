"""OCPP's own words for a charger's limits, in versions 1.6 and 2.0.1."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmds_py.errors import InputError
from spmds_py.field.pilot import Pilot
from spmds_py.model import Horizon
from spmds_py.model.checks import Floats

VERSIONS = ("1.6", "2.0.1")
MOST_PERIODS = 1024
"""The most that 2.0.1's schema allows."""


@dataclass(frozen=True, eq=False)
class Charger:
    """The limits that a charger can be given, and the power that each permits."""

    unit: str
    """`A` on each phase, or `W` for a charger that is given a power."""
    phases: int | None
    limits: Floats
    steps_kw: Floats

    @staticmethod
    @lru_cache(maxsize=256)
    def of(pilot: Pilot, max_kw: float, connection: str) -> "Charger":
        """A car from line to line has one phase, in OCPP's count."""
        pilot = pilot.on(connection, max_kw)
        amps, steps_kw = pilot.permitted(max_kw)
        if not (kw_per_amp := pilot.kw_per_amp(max_kw)):
            watts = np.floor(10_000 * steps_kw + 1e-6) / 10
            return Charger("W", None, watts, watts / 1000)
        if not np.allclose(amps, amps.round(1), 0, 1e-6):
            raise InputError("pilot min_amps and step_amps: OCPP's limits are multiples of 0.1")
        return Charger("A", round(1000 * kw_per_amp / pilot.volts), amps.round(1), steps_kw)

    def periods(self, limit_kw: Floats, seconds: NDArray[np.int64]) -> list[dict[str, Any]]:
        """The phases are always stated, since a charger assumes three."""
        phases = {"numberPhases": self.phases} if self.phases else {}
        limits = self.limits[self.steps_kw.searchsorted(limit_kw)]
        return [
            {"startPeriod": int(seconds[slot]), "limit": float(limits[slot]), **phases}
            for slot in np.flatnonzero(np.diff(limits, prepend=-1))
        ]


def start_of(horizon: Horizon, given: str | datetime | None) -> datetime:
    """When the horizon begins, in UTC."""
    example = f"{horizon.first if horizon.dated else datetime.now():%Y-%m-%d}T{horizon.first:%H:%M}+01:00"
    if given is None and horizon.dated and horizon.zone:
        return horizon.first.astimezone(UTC)
    if given is None:
        raise InputError(
            f"OCPP's times are in UTC, so give a start such as {example}, "
            "or give the horizon a date and a timezone"
        )
    try:
        start = given if isinstance(given, datetime) else datetime.fromisoformat(given)
    except (TypeError, ValueError):
        raise InputError(f"start: {given!r} is not a date and time such as {example}") from None
    if not (start.tzinfo or horizon.zone):
        raise InputError(f"start: {given} needs a UTC offset, as in {example}")
    return horizon.local(start).astimezone(UTC) if horizon.zone else start.astimezone(UTC)


def request(
    version: str, number: int, start: datetime, seconds: int, unit: str, periods: list[dict[str, Any]]
) -> dict[str, Any]:
    """The payload of `SetChargingProfile`. A default profile can be sent before its car comes."""
    schedule = {
        "startSchedule": f"{start:%Y-%m-%dT%H:%M:%SZ}",
        "duration": seconds,
        "chargingRateUnit": unit,
        "chargingSchedulePeriod": periods,
    }
    kind = {"stackLevel": 0, "chargingProfilePurpose": "TxDefaultProfile", "chargingProfileKind": "Absolute"}
    if version == "1.6":
        profile = {"chargingProfileId": number, **kind, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    return {
        "evseId": 1,
        "chargingProfile": {"id": number, **kind, "chargingSchedule": [{"id": number, **schedule}]},
    }
