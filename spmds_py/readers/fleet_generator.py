"""A fleet that needs no file: so many cars a bus, so many in all, or a share of homes."""

import numpy as np

from spmds_py.model import Feeder, Fleet, Horizon
from spmds_py.model.checks import (
    EFFICIENCY_RANGE,
    MAX_CELLS,
    MAX_CHARGERS,
    MAX_KW_RANGE,
    Floats,
    at_most,
    naming,
    number,
)
from spmds_py.model.clock import moment
from spmds_py.words import counted

from .placing import Nodes, load_buses, scatter, seeded
from .section import Section

_SIZE_KEYS = ("per_bus", "count", "share")
_KEYS = ("home_kw", "buses", "max_kw", "energy_kwh", "arrival", "departure", "efficiency", "seed")


def generate_fleet(section: Section, feeder: Feeder, horizon: Horizon, base_kw: Floats) -> Fleet:
    section.allow([*_SIZE_KEYS, *_KEYS], "for a generated fleet")
    random = seeded(section)
    nodes, how = _place(section, *load_buses(section, feeder, base_kw), random)
    count = len(nodes)
    at_most("chargers x slots", count * horizon.slots, MAX_CELLS)

    def drawn(key: str, low: float, high: float) -> Floats:
        if low > high:
            raise section.error(key, "the range ends before it begins")
        return random.uniform(low, high, count)

    def minutes(key: str, default: float) -> Floats:
        if key not in section:
            return np.full(count, default)
        span = section.span(key, None)
        with naming(f"fleet {key}"):
            low, high = (horizon.minutes(moment(when), leaving=key == "departure") for when in span)
        if low > high:
            raise section.error(
                key, f"counted from the horizon's start, {horizon.start}, it ends before it begins"
            )
        return drawn(key, low, high)

    max_kw = random.choice(
        [number("fleet max_kw", kw, *MAX_KW_RANGE) for kw in section.several("max_kw", 6.6)], count
    )
    low, high = (number("fleet energy_kwh", kwh) for kwh in section.span("energy_kwh", [5, 25]))
    energy_kwh = drawn("energy_kwh", low, high)
    cap = horizon.cap(minutes("arrival", 0), minutes("departure", horizon.edges[-1]))
    if not cap.any():
        raise section.error(
            "arrival", f"no car is plugged in during the horizon, which starts at {horizon.start}"
        )
    efficiency = section.number("efficiency", 1, *EFFICIENCY_RANGE)
    possible_kwh = cap.sum(1, dtype=float) * max_kw * horizon.slot_hours * efficiency

    notes = [f"The fleet is generated: {count:,} cars, {how}, with seed {section.values.get('seed', 0)}."]
    if short := np.count_nonzero(energy_kwh > possible_kwh):
        lost = np.maximum(energy_kwh - possible_kwh, 0).sum()
        notes.append(
            f"Clipped the energy of {short:,} of them to what their stay allows ({lost:,.1f} kWh less)."
        )
    buses = [feeder.buses[node] for node in nodes.tolist()]
    return Fleet.from_arrays(
        buses, max_kw, np.minimum(energy_kwh, possible_kwh), cap, efficiency=efficiency, notes=notes
    )


def _place(section: Section, nodes: Nodes, load_kw: Floats, random: np.random.Generator) -> tuple[Nodes, str]:
    """Each car's node, and the rule in words."""
    if "home_kw" in section and "share" not in section:
        raise section.error("home_kw", "it only has a meaning with `share`")
    buses = counted(len(nodes), "bus", "buses")
    if "per_bus" in section:
        per_bus = section.whole("per_bus", 0, 1, MAX_CHARGERS)
        at_most("chargers", per_bus * len(nodes), MAX_CHARGERS)
        return np.repeat(nodes, per_bus), f"{per_bus:,} a bus at {buses}"
    if "count" in section:
        count = section.whole("count", 0, 1, MAX_CHARGERS)
        return np.sort(scatter(count, nodes, load_kw, random)), f"scattered over {buses}"
    share, home_kw = section.number("share", 0, 0, 1), section.number("home_kw", 5, 0.01)
    homes = np.maximum(np.rint(load_kw / home_kw), 1).astype(np.int64)
    total = int(homes.sum())
    count = round(share * total)
    at_most("chargers", count, MAX_CHARGERS)
    if count == 0:
        raise section.error("share", f"{share:g} of {total:,} homes is no car at all")
    owners = np.sort(random.choice(total, count, replace=False))
    return nodes[np.searchsorted(homes.cumsum(), owners, "right")], f"at {total:,} homes of {home_kw:g} kW"
