"""One slot's set-points from a plan, for a controller that knows each car's need and stay."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.model.checks import Floats, Singles

from .granting import Claim, Turns, effect_of, grant

NO_ENERGY_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class Car:
    id: str
    node: int
    amps: Floats
    """The set-points that its charger accepts, rising from zero."""
    kw: Floats
    """The power that each permits."""
    grid_kwh: float
    """What it still has to draw."""
    cap: Singles
    """The share of each slot from now on that it is plugged in for. Not all zero."""
    takes_kw: float = np.inf
    """The most that the car itself draws, where that is known to be less than its charger offers."""
    trial: bool = False
    """Whether to offer it its plan's highest power now, if there is room, to see if it takes that much."""

    @property
    def max_kw(self) -> float:
        return min(float(self.kw[-1]), self.takes_kw)


@dataclass(frozen=True, eq=False)
class SetPoints:
    """What to do in one slot. The dictionaries go by car."""

    slot: int
    amps: dict[str, float]
    """For each car that is plugged in during the slot."""
    kw: dict[str, float]
    """What each of them then draws, as a mean over the slot."""
    limits_met: bool
    """Whether these set-points keep within every limit at every instant, on the forecast."""
    status: str
    """The plan's, as in `Result`."""
    rounds: int
    shortfall_kwh: dict[str, float]
    """The grid energy that the plan leaves a car without, where that is more than rounding can lose."""
    limit_kw: dict[str, float] = field(default_factory=dict)
    """The most that each may draw at any instant. For a DC charger, this is the set-point."""


@dataclass(frozen=True, eq=False)
class SlotPlan:
    """A plan from one slot on. The arrays are (cars, slots)."""

    slot: int
    start_minutes: float
    slot_minutes: float
    cars: Sequence[Car]
    kw: Floats
    """Means over each slot."""
    usable: Singles
    """The cars' `cap`, less any slots that are of no use to them."""
    status: str
    rounds: int

    def set_points(self, limits: Problem, room: Floats, turns: Turns) -> SetPoints:
        """The first slot of `limits` is this one, and `room` is what may be granted of it."""
        hours, now = self.slot_minutes / 60, self.start_minutes
        later_kwh = [
            car.max_kw * float(cap[1:].sum()) * hours for car, cap in zip(self.cars, self.usable, strict=True)
        ]
        own = list(zip(self.cars, self.kw, later_kwh, strict=True))
        claims = [turns.claim(car.id, _claim(car, kw, later, hours), now) for car, kw, later in own]

        amps, kw, limit_kw, shortfall_kwh = {}, {}, {}, {}
        for (car, plan_kw, later), step in zip(own, grant(claims, limits.network, room), strict=True):
            mean_kw = min(float(car.kw[step]), car.max_kw) * float(car.cap[0])
            if car.cap[0]:
                amps[car.id], limit_kw[car.id], kw[car.id] = (
                    float(car.amps[step]),
                    float(car.kw[step]),
                    mean_kw,
                )
            short = car.grid_kwh - min(float(plan_kw.sum()) * hours, mean_kw * hours + later)
            if short > _rounding_kwh(car, hours):
                shortfall_kwh[car.id] = short
            turns.note(car.id, step > 0, now)
        node = np.array([car.node for car in self.cars if car.cap[0]], np.int32)
        effect = effect_of(np.array(list(limit_kw.values())), node, limits.network)
        limits_met = bool((effect <= limits.headroom[:, 0] + limits.tolerance).all())
        return SetPoints(self.slot, amps, kw, limits_met, self.status, self.rounds, shortfall_kwh, limit_kw)


def _rounding_kwh(car: Car, hours: float) -> float:
    """What rounding to steps can lose a car: its least step, for the time that it has in one slot."""
    return float(car.kw[1] * min(car.cap.max(), 1)) * hours


def _claim(car: Car, plan_kw: Floats, later_kwh: float, slot_hours: float) -> Claim:
    """`plan_kw` has a mean for each slot. `later_kwh` is the most that the car can get after this one."""
    if not (share := float(car.cap[0])) or car.grid_kwh <= NO_ENERGY_KWH:
        return Claim(car.node, car.kw[:1], 0.0)
    hours = share * slot_hours
    steps_kw = car.kw[: car.kw.searchsorted(min(car.grid_kwh / hours, car.max_kw)) + 1]
    short = car.grid_kwh - plan_kw.sum() * slot_hours > _rounding_kwh(car, slot_hours)
    must_kw = (car.grid_kwh - later_kwh) / hours
    return Claim(
        car.node,
        steps_kw,
        plan_kw[0],
        slack=hours + (later_kwh - car.grid_kwh) / car.max_kw,
        must_kw=0.0 if short else steps_kw[steps_kw <= must_kw].max(initial=0),
        spare_kw=np.inf if short else plan_kw.max() * car.trial,
        share=share,
        vital_kw=0.0 if short else must_kw - car.kw[1],
    )
