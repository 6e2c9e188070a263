"""The cars to be charged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.errors import InputError, RowError

from .checks import (
    EFFICIENCY_RANGE,
    LARGEST,
    MAX_CELLS,
    MAX_CHARGERS,
    MAX_KW_RANGE,
    Floats,
    Singles,
    at_most,
    column,
    settle,
    shaped,
)

_RANGES = {"max_kw": MAX_KW_RANGE, "energy_kwh": (0, LARGEST), "efficiency": EFFICIENCY_RANGE}


@dataclass(frozen=True, eq=False)
class Fleet:
    """Build one with `from_arrays`. Every field has one entry, or one row, a car.

    To change one, use `dataclasses.replace`, which checks the copy. `cap` may be large, so it is not copied.
    """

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

    def __post_init__(self) -> None:
        count, ids = len(self.buses), self.ids
        at_most("chargers", count, MAX_CHARGERS)
        if count == 0:
            raise InputError("fleet: there are no cars")
        if len(ids) != count:
            raise InputError(f"fleet ids: {len(ids)} ids for {count} cars")
        if len(set(ids)) != count:
            first: dict[str, int] = {}
            row = next(row for row, name in enumerate(ids) if first.setdefault(name, row) != row)
            raise RowError("fleet", row, "id", f"{ids[row]!r} is a duplicate id")
        settle(self, cap=_checked_cap(self.cap, count))
        for name, bounds in _RANGES.items():
            values = column("fleet", name, getattr(self, name), count, *bounds).copy()
            values.flags.writeable = False  # a scenario works out each car's need once
            settle(self, **{name: values})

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
        at_most("chargers", len(bus), MAX_CHARGERS)
        names = (f"ev{i + 1}" for i in range(len(bus))) if ids is None else map(str, ids)
        arrays: Any = {"max_kw": max_kw, "energy_kwh": energy_kwh, "efficiency": efficiency, "cap": cap}
        return cls(tuple(names), tuple(map(str, bus)), notes=tuple(notes), **arrays)

    def __len__(self) -> int:
        return len(self.ids)


def _checked_cap(cap: ArrayLike, cars: int) -> Singles:
    try:
        slots = np.shape(cap)[-1]
    except (IndexError, ValueError):
        raise InputError("fleet cap: expected one share for each slot, or such a row for each car") from None
    at_most("chargers x slots", cars * slots, MAX_CELLS)
    caps = shaped("fleet cap", cap, (cars, slots), np.float32)
    column("fleet", "cap", caps.min(1, initial=0), cars, 0, 1)
    column("fleet", "cap", caps.max(1, initial=0), cars, 0, 1)
    return caps
