"""What a simulated day came to. Every figure of load is worked out from the chargers' own outputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firmware_sim import Board
from spmds_py.grid.state import State
from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats
from spmds_py.results.describe import shortfalls
from spmds_py.results.times import ranges
from spmds_py.words import counted, facts_text, some

from .replay import changes_kw, extremes
from .site import Site

FORMAT = 1
_FAULTS = "lost_down", "lost_up", "garbled"
_NO_ENERGY_KWH = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """What `simulate` returns."""

    scenario: Scenario
    site: Site
    mcu: str | Board | None
    setpoints: Floats
    """A row each time that a charger's output changes: the second, its row in the fleet, amps and kW."""
    drawn_kwh: Floats
    """From the grid, by each entry of the fleet."""
    outages: list[tuple[float, float]]
    """In seconds."""
    reboots: int

    @cached_property
    def extremes(self) -> State:
        return extremes(self.scenario, self.setpoints)

    @cached_property
    def changes_kw(self) -> Floats:
        return changes_kw(self.setpoints)

    @cached_property
    def charging_kw(self) -> Floats:
        """The cars' total, in each second of the horizon."""
        seconds, end = self.setpoints[:, 0].astype(int), round(60 * self.scenario.horizon.edges[-1])
        return np.bincount(seconds, self.changes_kw, end + 1).cumsum()[:end].clip(0)

    @cached_property
    def _slot(self) -> np.ndarray:
        """That of each second."""
        return (60 * self.scenario.horizon.edges).searchsorted(np.arange(len(self.charging_kw)) + 0.5) - 1

    @cached_property
    def total_kw(self) -> Floats:
        """The base and charging load, in each second."""
        return self.scenario.total_base_kw[self._slot] + self.charging_kw

    @cached_property
    def _short_kwh(self) -> Floats:
        fleet = self.scenario.fleet
        short = fleet.energy_kwh - self.drawn_kwh * fleet.efficiency
        return short * (short > _NO_ENERGY_KWH)

    @property
    def shortfall_kwh(self) -> dict[str, float]:
        """The battery energy that each car went without, for the cars that did."""
        fleet = self.scenario.fleet
        short = fleet.by_car(self._short_kwh)
        return {fleet.car_ids[car]: float(short[car]) for car in np.flatnonzero(short)}

    @property
    def delivered_share(self) -> float:
        """Of the energy that the cars asked for."""
        return float(1 - self._short_kwh.sum() / (self.scenario.fleet.energy_kwh.sum() or 1))

    @property
    def cost(self) -> float | None:
        price = self.scenario.price
        return None if price is None else float(price[self._slot] @ self.charging_kw) / 3600

    @cached_property
    def broken(self) -> dict[str, Flags]:
        """For `voltage` and `line`, if that kind of limit was passed, the slots in which it was."""
        passed = {
            kind: (excess > 0).any(0) for kind, excess in self.extremes.excess(self.scenario.feeder).items()
        }
        slots: dict[str, Any] = {"voltage": passed["low"] | passed["high"], "line": passed["full"]}
        return {limit: own for limit, own in slots.items() if own.any()}

    @property
    def limits_met(self) -> bool:
        """Whether the feeder's limits held at every instant. Energy is counted apart."""
        return not self.broken

    @property
    def judged(self) -> str:
        """When and by what the limits were checked, in words."""
        if self.scenario.places is None:
            return "at every second, in the linear model"
        return "in the AC flow, at each slot's most loaded seconds"

    def summary(self) -> dict[str, Any]:
        """What `spmds simulate --json` prints."""
        scenario, usage, wanted_kwh = (
            self.scenario,
            self.site.usage,
            float(self.scenario.fleet.energy_kwh.sum()),
        )
        state, kw = self.extremes, self.setpoints[:, 3]
        summary = {
            "format": FORMAT,
            "scenario": scenario.name,
            "link": self.site.link,
            "mcu": self.mcu.name if isinstance(self.mcu, Board) else self.mcu,
            "chargers": len(scenario.fleet.car_ids),
            "simulated_seconds": len(self.charging_kw),
            "limits_met": self.limits_met,
            "unmet": list(self.broken),
            "v_min_pu": scenario.feeder.v_min_pu,
            "min_voltage_pu": float(np.nan_to_num(state.lowest_pu).min()),
            "max_voltage_pu": float(np.nan_to_num(state.highest_pu).max()),
            "max_line_loading": state.most_loading,
            "peak_kw": float(self.total_kw.max()),
            "wanted_kwh": wanted_kwh,
            "delivered_kwh": wanted_kwh * self.delivered_share,
            "delivered_share": self.delivered_share,
            "shortfall_kwh": self.shortfall_kwh,
            "starts": int(((kw > 0) & (kw == self.changes_kw)).sum()),
            "plans": self.site.plans,
            "rounds": self.site.rounds,
            "downlink_bytes": usage.down_bytes,
            "uplink_bytes": usage.up_bytes,
            "link_seconds": float(usage.busy_seconds.sum()),
            "faults": {
                **{
                    kind: sum(getattr(one, kind) for one in (usage, self.site.below) if one)
                    for kind in _FAULTS
                },
                "reboots": self.reboots,
                "controller_restarts": self.site.restarts,
                "outages": len(self.outages),
            },
            "notes": list(scenario.notes),
        }
        if below := self.site.below:
            summary["below_concentrators"] = {
                "downlink_bytes": below.down_bytes,
                "uplink_bytes": below.up_bytes,
            }
        if scenario.price is not None:
            summary |= {"objective": scenario.settings.objective, "cost": self.cost}
        return summary

    def facts(self) -> Iterator[tuple[str, str]]:
        """Pairs of a label and a line of text, for the terminal and the report."""
        summary, horizon = self.summary(), self.scenario.horizon
        chargers = counted(summary["chargers"], "charger") + f" as {summary['mcu']} machine code" * bool(
            self.mcu
        )
        slots = f"{counted(horizon.slots, 'slot')} of {horizon.slot_minutes:g} min"
        yield "Scenario", f"{summary['scenario']}: {chargers}, {slots}"
        yield "Limits", "NOT MET: " + ", ".join(self.broken) if self.broken else f"all met {self.judged}"
        for limit, when in self.broken.items():
            idle = extremes(self.scenario, self.setpoints[:0]).unmet(self.scenario.feeder)
            cause = "; the base load alone breaks such a limit" * (limit in idle)
            yield "Broken", f"a {limit} limit from {some(ranges(horizon, when))}{cause}"
        share = np.floor(1e4 * self.delivered_share) / 1e4  # a shortfall is never rounded away
        yield (
            "Energy",
            f"{share:.2%} of {summary['wanted_kwh']:,.1f} kWh, in {counted(summary['starts'], 'start')}",
        )
        yield from shortfalls(self.shortfall_kwh)
        yield "Peak", f"{summary['peak_kw']:,.1f} kW"
        if self.cost is not None:
            yield "Cost", f"{self.cost:,.2f} for {self.drawn_kwh.sum():,.1f} kWh, in the tariff's currency"
        yield "Voltage", f"lowest {summary['min_voltage_pu']:.5f} p.u., limit {summary['v_min_pu']:g}"
        if summary["max_line_loading"] is not None:
            yield "Lines", f"at most {summary['max_line_loading']:.2%} of a limit"
        busy = summary["link_seconds"] / summary["simulated_seconds"]
        traffic = f"{self.site.usage.down_bytes:,} B down and {self.site.usage.up_bytes:,} B up"
        yield (
            "Link",
            f"{self.site.medium.name}: {traffic}"
            + f"; busy {busy:.1%} of the time (an estimate)" * self.site.medium.shared,
        )
        if below := self.site.below:
            traffic = f"{below.down_bytes:,} B down and {below.up_bytes:,} B up"
            yield "Below", f"{self.site.link} from the concentrators, in all: {traffic}"
        yield "Planning", f"{counted(self.site.plans, 'plan')}, {counted(self.site.rounds, 'round')}"
        if met := [
            f"{kind.replace('_', ' ')} {count:,}" for kind, count in summary["faults"].items() if count
        ]:
            yield "Faults", ", ".join(met)
        for note in summary["notes"]:
            yield "Note", note

    def __repr__(self) -> str:
        return facts_text(self.facts())
