"""The two messages between a `Coordinator` and a `Charger`. Each is whole, so any one may be lost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model.checks import Singles, settle


class _Message:
    def _settle_arrays(self, *names: str) -> None:
        for name in names:
            try:
                settle(self, **{name: np.ascontiguousarray(getattr(self, name), np.float32)})
            except (TypeError, ValueError):
                raise InputError(f"{type(self).__name__} {name}: expected an array of numbers") from None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. Given to the class as keywords, they make the same message, bit for bit."""
        return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Prices(_Message):
    """One round's broadcast as one charger sees it, with the session that it is for."""

    charger: str
    run: str
    """Tells one coordinator's messages from another's."""
    round: int
    first_round: int
    """When this session began. A charger starts afresh when it changes."""
    slots: int
    """The horizon's. In an overload the arrays may have one more, for the energy that a car goes without."""
    slot_minutes: float

    cap: Singles
    need: float
    max_kw: float
    rho: float

    alpha: float
    tau: float
    load: Singles
    coefficients: Singles
    rows: Singles

    grant: tuple[float, float] | None = None
    """The amps and the mean kW to draw now, in place of the schedule. Only mosaik's coordinator gives one."""

    def __post_init__(self) -> None:
        self._settle_arrays("cap", "load", "coefficients", "rows")


@dataclass(frozen=True, eq=False)
class Upload(_Message):
    """A charger's schedule after a round."""

    charger: str
    run: str
    round: int
    status: int
    """The kernel's `Status`."""
    rates: Singles

    def __post_init__(self) -> None:
        self._settle_arrays("rates")
