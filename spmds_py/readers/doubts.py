"""Notes on values so far outside their real range that they are probably in another unit."""

from collections.abc import Iterator, Sequence

import numpy as np

from spmds_py.model import Feeder, Fleet
from spmds_py.model.checks import Flags, Floats

_MOST_AMPS = 6000
"""More than any feeder's first line carries."""
_LEAST_AMPS = 0.3


def _amps(feeder: Feeder, kw: Floats | float) -> Floats:
    return np.asarray(kw) / (3**0.5 * feeder.kv)


def _some(what: str, names: Sequence[str], values: Floats, odd: Flags, looks: str) -> Iterator[str]:
    for at in np.flatnonzero(odd)[:1]:
        more = f" So do {odd.sum() - 1:,} more." if odd.sum() > 1 else ""
        yield f"{what} {names[at]!r} is {values[at]:,.6g}, which looks like {looks}.{more}"


def about_lines(feeder: Feeder) -> Iterator[str]:
    """For a feeder from a table. Another tool's model has its own units."""
    if feeder.kv >= 100:
        yield (
            f"kv = {feeder.kv:g} looks like volts. It was read as {feeder.kv:g} kV; {feeder.kv:g} V is kv "
            f"= {feeder.kv / 1000:g}."
        )
        return
    if feeder.kv < 0.1:
        yield f"kv = {feeder.kv:g} is only {feeder.kv * 1000:g} V, which looks like megavolts."
    elif round(feeder.kv, 3) in (0.12, 0.277):
        yield (
            f"kv = {feeder.kv:g} looks like a phase's voltage; it was read as the voltage between two phases."
        )
    elif 0.22 <= feeder.kv < 0.235:
        yield (
            f"kv = {feeder.kv:g} was read as the voltage between two phases. With 230 V to "
            "neutral, that is 0.4."
        )
    most_ohm = 5 if feeder.kv < 1 else max(50, feeder.kv**2 / 5)
    for name, ohm in (("r_ohm", feeder.r_ohm), ("x_ohm", feeder.x_ohm)):
        yield from _some(f"The {name} of the line to", feeder.buses, ohm, ohm > most_ohm, "milliohms")
    limit = np.where(np.isfinite(feeder.limit_kw), feeder.limit_kw, np.nan)
    for odd, looks in ((_amps(feeder, limit) > 2 * _MOST_AMPS, "watts"), (limit < 1, "MW")):
        yield from _some("The kW limit of the line to", feeder.buses, limit, odd, looks)


def about_load(feeder: Feeder, base_kw: Floats, base_kvar: Floats) -> Iterator[str]:
    if feeder.v_min_pu < 0.5:
        yield (
            f"v_min_pu = {feeder.v_min_pu:g} looks like the drop allowed; the voltage is then "
            f"{1 - feeder.v_min_pu:g}."
        )
    peak, nominal = np.abs(base_kw.sum(0)).max(), np.abs(feeder.load_kw).sum()
    kvar, against = np.abs(base_kvar.sum(0)).max(), f"on a feeder of {feeder.kv:g} kV"
    nominal *= nominal > 5  # less than a house: those loads are only weights
    if nominal and not 1 / 200 < peak / nominal < 200:
        against = f"where the feeder's own loads sum to {nominal:,.6g} kW"
    if _amps(feeder, peak) > _MOST_AMPS or peak > 200 * nominal > 0:
        yield f"The base load reaches {peak:,.6g} kW {against}, which looks like watts."
    elif peak and ((_amps(feeder, peak) < _LEAST_AMPS and feeder.kv < 100) or peak < nominal / 200):
        yield f"The base load reaches only {peak:,.3g} kW {against}, which looks like MW."
    elif _amps(feeder, kvar) > _MOST_AMPS or kvar > 100 * peak > 0:
        yield f"The base load reaches {kvar:,.6g} kvar beside {peak:,.6g} kW, which looks like var."


def about_sign(feeder: Feeder, base_kw: Floats) -> Iterator[str]:
    if base_kw.sum(0).max() < 0 < feeder.load_kw.sum() and not feeder.generators:
        yield "The base load is below zero in every slot, so it was taken as generation. Is its sign right?"


def about_generation(feeder: Feeder, kw: Floats) -> Iterator[str]:
    if _amps(feeder, kw.max()) > _MOST_AMPS:
        yield f"The generation reaches {kw.max():,.6g} kW at {feeder.kv:g} kV, which looks like watts."


def about_cars(ids: Sequence[str], max_kw: Floats, energy_kwh: Floats) -> Iterator[str]:
    yield from _some("The max_kw of", ids, max_kw, max_kw > 1250, "watts")
    yield from _some("The max_kw of", ids, max_kw, max_kw < 0.1, "MW")
    yield from _some("The energy_kwh of", ids, energy_kwh, energy_kwh > 1200, "Wh")
    if energy_kwh.max() < 0.15:
        yield from _some("The energy_kwh of", ids, energy_kwh, energy_kwh > 0, "MWh")


def about_efficiency(fleet: Fleet) -> Iterator[str]:
    yield from _some(
        "The efficiency of", fleet.ids, fleet.efficiency, fleet.efficiency < 0.3, "the share lost"
    )
