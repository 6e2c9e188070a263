"""The cars to be charged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.errors import InputError, RowError

from .checks import (
    EFFICIENCY_RANGE,
    MAX_CELLS,
    MAX_CHARGERS,
    MAX_KW_RANGE,
    Floats,
    Singles,
    at_most,
    column,
    shaped,
)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Build one with `from_arrays`. Every field has one entry, or one row, a car."""

    ids: tuple[str, ...]
    buses: tuple[str, ...]
    max_kw: Floats
    energy_kwh: Floats
    """What the battery must gain. The grid supplies this over the efficiency."""
    efficiency: Floats
    cap: Singles
    """The highest rate in each slot, as a share of `max_kw`: 1 when plugged in, 0 when not."""
    notes: tuple[str, ...] = ()
    """What a reader dropped, clipped or assumed. Results repeat these."""

    @classmethod
    def from_arrays(
        cls,
        bus: Sequence[str | int],
        max_kw: ArrayLike,
        energy_kwh: ArrayLike,
        cap: ArrayLike,
        *,
        ids: Sequence[str] | None = None,
        efficiency: ArrayLike = 1.0,
        notes: Sequence[str] = (),
    ) -> "Fleet":
        """`cap` is (cars, slots), or (slots,) for all; `Horizon.cap` makes it from plug-in times."""
        count = len(bus)
        at_most("chargers", count, MAX_CHARGERS)
        if count == 0:
            raise InputError("fleet: there are no cars")
        names = tuple(f"ev{i + 1}" for i in range(count)) if ids is None else tuple(map(str, ids))
        if len(names) != count:
            raise InputError(f"fleet ids: {len(names)} ids for {count} cars")
        if ids is not None and len(set(names)) != count:
            first: dict[str, int] = {}
            row = next(row for row, name in enumerate(names) if first.setdefault(name, row) != row)
            raise RowError("fleet", row, "id", f"{names[row]!r} is a duplicate id")
        try:
            slots = np.shape(cap)[-1]
        except (IndexError, ValueError):
            raise InputError(
                "fleet cap: expected one share for each slot, or such a row for each car"
            ) from None
        at_most("chargers x slots", count * slots, MAX_CELLS)
        caps = shaped("fleet cap", cap, (count, slots), np.float32)
        column("fleet", "cap", caps.min(1, initial=0), count, 0, 1)
        column("fleet", "cap", caps.max(1, initial=0), count, 0, 1)
        return cls(
            names,
            tuple(map(str, bus)),
            column("fleet", "max_kw", max_kw, count, *MAX_KW_RANGE),
            column("fleet", "energy_kwh", energy_kwh, count, 0),
            column("fleet", "efficiency", efficiency, count, *EFFICIENCY_RANGE),
            caps,
            tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.ids)
