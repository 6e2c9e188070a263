"""The currents that a real charger accepts."""

from dataclasses import dataclass

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model.checks import Floats, at_most, number

_SINGLE_PHASE_AMPS = 32.5  # 7.4 kW at 230 V is still a single-phase charger
_MAX_STEPS = 100_000


@dataclass(frozen=True)
class Pilot:
    """Zero, or `min_amps` and up from there in steps of `step_amps`.

    >>> Pilot(min_amps=8, step_amps=8).steps(7.4)[0].tolist()
    [0.0, 8.0, 16.0, 24.0, 32.0]
    """

    min_amps: float = 6.0
    step_amps: float = 1.0
    volts: float = 230.0
    """Across one phase of the charger."""
    phases: int | None = None
    """1, 2 or 3. By default one, unless that would take more than 32 A, and then three."""

    def __post_init__(self) -> None:
        number("pilot min_amps", self.min_amps)
        number("pilot step_amps", self.step_amps, positive=True)
        number("pilot volts", self.volts, positive=True)
        if self.phases not in (None, 1, 2, 3):
            raise InputError(f"pilot phases: {self.phases!r} is not 1, 2 or 3")

    def steps(self, max_kw: float) -> tuple[Floats, Floats]:
        """The currents, rising from zero, and the power drawn at each.

        Ratings are rounded (11 kW means 16 A), so the top current is the one nearest to `max_kw`.
        """
        phases = self.phases or (1 if 1000 * max_kw / self.volts <= _SINGLE_PHASE_AMPS else 3)
        kw_per_amp, least = phases * self.volts / 1000, self.min_amps or self.step_amps
        count = max(round((max_kw / kw_per_amp - least) / self.step_amps), 0) + 1
        at_most("pilot steps", count, _MAX_STEPS)
        amps = np.append(0.0, least + self.step_amps * np.arange(count)).round(9)
        return amps, np.minimum(amps * kw_per_amp, max_kw)
