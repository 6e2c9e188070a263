"""The cars to be charged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count as counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmds_py.errors import InputError, RowError
from spmds_py.words import counted

from .checks import (
    EFFICIENCY_RANGE,
    LARGEST,
    MAX_CELLS,
    MAX_CHARGERS,
    MAX_KW_RANGE,
    Floats,
    Indices,
    Singles,
    at_most,
    column,
    settle,
    shaped,
)
from .phases import checked_phases

_RANGES = {"max_kw": MAX_KW_RANGE, "energy_kwh": (0, LARGEST), "efficiency": EFFICIENCY_RANGE}


@dataclass(frozen=True, eq=False)
class Fleet:
    """Build one with `from_arrays`. Every field has one entry, or one row, a car.

    A car that comes several times, each time for its own energy, has an entry for each stay. The solver sees
    these as separate cars, and `cars` puts them together again.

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
    cars: tuple[str, ...] | None = None
    """The car that each entry is a stay of, or `None` if each is a car of its own."""
    phases: tuple[str, ...] | None = None
    """Each one's connection, such as `1`, `12` or `123`. Where it is empty, the scenario chooses."""
    windows: Floats | None = field(default=None, compare=False)
    """(cars, windows, 2): the minutes of arrival and departure that `cap` was made from, if they are known.

    Only a simulated day needs to know where in a slot they lie. It ignores any that do not agree with `cap`.
    """

    def __post_init__(self) -> None:
        count, ids = len(self.buses), self.ids
        at_most("chargers", count, MAX_CHARGERS)
        if count == 0:
            raise InputError("fleet: there are no cars")
        if len(ids) != count:
            raise InputError(f"fleet ids: {len(ids)} ids for {count} cars")
        if self.cars is not None and len(self.cars) != count:
            raise InputError(f"fleet cars: {len(self.cars)} names for {count} stays")
        if len(set(ids)) != count:
            first: dict[str, int] = {}
            row = next(row for row, name in enumerate(ids) if first.setdefault(name, row) != row)
            raise RowError("fleet", row, "id", f"{ids[row]!r} is a duplicate id")
        if self.phases is not None:
            settle(self, phases=checked_phases(self.phases, count))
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
        cars: Sequence[str] | None = None,
        phase: Sequence[str | int | None] | None = None,
        times: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> "Fleet":
        """`cap` is (cars, slots), or (slots,) for all; `Horizon.cap` makes it from plug-in `times`.

        `cars` takes the place of `ids` where a name may come again. Its stays' ids are `van#1`, `van#2`, ...
        """
        at_most("chargers", len(bus), MAX_CHARGERS)
        if cars is not None and ids is None:
            cars = tuple(map(str, cars))
            ids, cars = (cars, None) if len(set(cars)) == len(cars) else (_numbered(cars), cars)
        names = (f"ev{i + 1}" for i in range(len(bus))) if ids is None else map(str, ids)
        arrays: Any = {"max_kw": max_kw, "energy_kwh": energy_kwh, "efficiency": efficiency, "cap": cap}
        arrays["phases"] = phase
        if times is not None:
            arrays["windows"] = np.stack(np.broadcast_arrays(np.c_[times[0]], np.c_[times[1]]), -1)
        owners = None if cars is None else tuple(map(str, cars))
        return cls(tuple(names), tuple(map(str, bus)), notes=tuple(notes), cars=owners, **arrays)

    def __repr__(self) -> str:
        stays = f" with {len(self):,} stays" if self.cars else ""
        return (
            f"<Fleet of {counted(len(self.car_ids), 'car')}{stays}, needing {self.energy_kwh.sum():,.1f} kWh>"
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def car_ids(self) -> tuple[str, ...]:
        """Each car once, in the order of their first stays."""
        return self.ids if self.cars is None else tuple(dict.fromkeys(self.cars))

    @cached_property
    def car(self) -> Indices:
        """Each entry's place in `car_ids`."""
        if self.cars is None:
            return np.arange(len(self), dtype=np.int32)
        place = {name: index for index, name in enumerate(self.car_ids)}
        return np.array([place[name] for name in self.cars], np.int32)

    def by_car(self, values: NDArray[Any]) -> NDArray[Any]:
        """`values`, which has an entry or a row a stay, summed over each car's stays."""
        if self.cars is None:
            return values
        sums = np.zeros((len(self.car_ids), *values.shape[1:]), values.dtype)
        np.add.at(sums, self.car, values)
        return sums


def _numbered(cars: Sequence[str]) -> list[str]:
    stays = {name: counter(1) for name in cars}
    return [f"{name}#{next(stays[name])}" for name in cars]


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
