"""Everything that one run needs."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmds_py.errors import InputError, RowError
from spmds_py.notebook import html_table
from spmds_py.words import counted

from .checks import (
    LARGEST,
    MAX_CELLS,
    MAX_NODE_CELLS,
    Floats,
    Indices,
    at_most,
    did_you_mean,
    settle,
    shaped,
    unchecked,
)
from .circuit import Profiles
from .feeder import Feeder
from .fleet import Fleet
from .horizon import Horizon
from .phases import ALL_PHASES, Place, Wiring, connect
from .settings import Faults, Settings


@dataclass(frozen=True, eq=False)
class Scenario:
    """A feeder with its base load, a fleet, and how to solve for them. Checked when it is made."""

    feeder: Feeder
    fleet: Fleet
    horizon: Horizon
    base_kw: Floats
    """(nodes, slots): the load that is not charging, without the feeder's shunts. Row 0 is the source."""
    base_kvar: Floats
    settings: Settings = field(default_factory=Settings)
    faults: Faults = field(default_factory=Faults)
    name: str = "scenario"
    price: Floats | None = None
    """The price of a kWh in each slot, in any currency. It may be negative. `None` means no tariff."""
    profiles: Profiles | None = None
    """How the base load came about, so that an imported model's loads and generators can each follow."""
    connections: tuple[str, ...] | None = field(default=None, init=False, repr=False)
    """Each car's phases, or `None` if the scenario is balanced and the feeder's own lines are its network."""
    node: Indices = field(init=False, repr=False)
    """Each car's node."""
    need: Floats = field(init=False, repr=False)
    """What each car's rates must sum to."""

    def __post_init__(self) -> None:
        feeder, fleet, slots = self.feeder, self.fleet, self.horizon.slots
        at_most("nodes x slots", feeder.n * slots, MAX_NODE_CELLS)
        at_most("chargers x slots", len(fleet) * slots, MAX_CELLS)
        for name in ("base_kw", "base_kvar"):
            load = shaped(name, getattr(self, name), (feeder.n + 1, slots))
            for node, slot in np.argwhere(~(np.abs(load) <= LARGEST))[:1]:
                where = f"bus {feeder.buses[node]!r} at {self.horizon.labels[slot]}"
                raise InputError(f"{name}: {load[node, slot]:g} for {where} is not a usable power")
            settle(self, **{name: load})
        if self.price is not None:
            price = shaped("price", self.price, (slots,))
            for slot in np.flatnonzero(~(np.abs(price) <= LARGEST))[:1]:
                raise InputError(
                    f"price: {price[slot]:g} at {self.horizon.labels[slot]} is not a usable price"
                )
            settle(self, price=price)
        self._check_objective()
        if fleet.cap.shape[1] != slots:
            raise InputError(f"fleet cap: it has {fleet.cap.shape[1]} slots, and the horizon has {slots}")

        node = np.fromiter(map(feeder.node_of.get, fleet.buses, repeat(-1)), np.int32, len(fleet))
        for row in np.flatnonzero(node < 0)[:1]:
            cause = (
                f"{fleet.ids[row]!r} is at unknown bus {fleet.buses[row]!r}, which the feeder does not have"
            )
            raise RowError("fleet", int(row), "bus", cause)

        kwh_a_slot = fleet.max_kw * self.horizon.slot_hours * fleet.efficiency
        need, capacity = fleet.energy_kwh / kwh_a_slot, fleet.cap.sum(1, dtype=np.float64)
        for row in np.flatnonzero(need > capacity * (1 + 1e-6))[:1]:
            cause = (
                f"{fleet.ids[row]!r} needs {fleet.energy_kwh[row]:g} kWh, but its stay within the horizon "
                f"allows {capacity[row] * kwh_a_slot[row]:.6g} kWh at {fleet.max_kw[row]:g} kW"
            )
            raise RowError("fleet", int(row), "energy_kwh", cause)
        settle(self, node=node, need=np.minimum(need, capacity), connections=self._connections(node))

    def _connections(self, node: Indices) -> tuple[str, ...] | None:
        feeder, fleet = self.feeder, self.fleet
        if feeder.balanced or not (feeder.has_phases or set(fleet.phases or ()) - {"", ALL_PHASES}):
            return None
        if feeder.imported and feeder.imported.circuit.balanced:
            return (ALL_PHASES,) * len(fleet)
        wiring = feeder.imported.circuit.wiring if feeder.imported else (Wiring(),) * (feeder.n + 1)
        given = fleet.phases or ("",) * len(fleet)
        return connect(wiring, node.tolist(), given, fleet.max_kw.tolist(), fleet.car.tolist())

    @property
    def total_base_kw(self) -> Floats:
        """One value a slot. A model's shunts are losses, which only its AC flow has."""
        return self.base_kw.sum(0) + (0 if self.feeder.imported else self.feeder.shunt_kw.sum())

    @cached_property
    def places(self) -> tuple[Place, ...] | None:
        """The different buses and phases that its cars are connected to, if it goes by phase."""
        if self.connections is None:
            return None
        return tuple(sorted(set(map(Place, self.node.tolist(), self.connections))))

    @cached_property
    def place(self) -> Indices:
        """Each car's column in the limits' matrix: its index in `places`, or else its node."""
        if self.places is None or self.connections is None:
            return self.node
        index = {place: number for number, place in enumerate(self.places)}
        return np.array(
            [index[place] for place in map(Place, self.node.tolist(), self.connections)], np.int32
        )

    def by_node(self, place_kw: Floats) -> Floats:
        """A load that is summed by `place`, summed by node."""
        if self.places is None:
            return place_kw
        node_kw = np.zeros((self.feeder.n + 1, place_kw.shape[1]))
        np.add.at(node_kw, [place.node for place in self.places], place_kw)
        return node_kw

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self._sizes()}>"

    def _repr_html_(self) -> str:
        notes = (("Note", note) for note in self.notes)
        return html_table([("Scenario", f"{self.name}: {self._sizes()}"), *notes], heading=False)

    def _sizes(self) -> str:
        cars, horizon = counted(len(self.fleet.car_ids), "car"), self.horizon
        slots = f"{counted(horizon.slots, 'slot')} of {horizon.slot_minutes:g} min from {horizon.start}"
        return f"{cars} on {counted(self.feeder.n, 'node')}, {slots}"

    def _check_objective(self) -> None:
        if self.settings.objective == "cost" and self.price is None:
            raise InputError('solver objective: "cost" needs a [tariff], or from Python a `price`')

    @classmethod
    def from_shape(
        cls,
        feeder: Feeder,
        fleet: Fleet,
        horizon: Horizon,
        shape: ArrayLike = 1.0,
        *,
        generation: ArrayLike = 1.0,
        **rest: Any,
    ) -> "Scenario":
        """A scenario whose base load is each bus's kW and kvar times `shape`, one factor a slot.

        The feeder's generators follow `generation` instead.
        """
        at_most("nodes x slots", feeder.n * horizon.slots, MAX_NODE_CELLS)
        factors = shaped("load shape", shape, (horizon.slots,))
        profiles = Profiles(factors, shaped("generation", generation, (1, horizon.slots)))
        kept = profiles if feeder.imported else None
        return cls(feeder, fleet, horizon, *feeder.base_load(profiles), profiles=kept, **rest)

    def with_options(self, **options: Any) -> "Scenario":
        """A copy with some fields of `Settings` and `Faults` changed. `None` leaves a field as it is."""
        for_link, for_solver = ({f.name for f in fields(kind)} for kind in (Faults, Settings))
        for name in options.keys() - for_link - for_solver:
            raise InputError(f"unknown option {name!r}{did_you_mean(name, for_link | for_solver)}")
        given = {name: value for name, value in options.items() if value is not None}
        if "groups" in given or "group_buses" in given:  # a new grouping replaces the whole of the old one
            given = {"groups": None, "group_buses": None, "subsets": None} | given
        copy = unchecked(
            self,
            settings=replace(self.settings, **{k: v for k, v in given.items() if k in for_solver}),
            faults=replace(self.faults, **{k: v for k, v in given.items() if k in for_link}),
        )
        copy._check_objective()
        return copy

    @property
    def notes(self) -> tuple[str, ...]:
        unused = self.feeder.balanced and bool(set(self.fleet.phases or ()) - {"", ALL_PHASES})
        note = "The feeder is taken as balanced, so each car's power is spread over all three phases."
        return self.feeder.notes + self.fleet.notes + (note,) * unused
