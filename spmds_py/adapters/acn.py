"""A scheduling algorithm for ACN-Sim: the rolling controller on a site's three-phase current limits."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spmds_core import MAX_SLOTS
from spmds_py.engine.problem import Problem
from spmds_py.errors import import_extra
from spmds_py.field.granting import TURN_MINUTES, Turns
from spmds_py.field.pilot import MOST_AMPS
from spmds_py.field.planner import Planner
from spmds_py.field.setpoints import Car, SetPoints
from spmds_py.grid.network import Matrix
from spmds_py.grid.state import LINE_TOLERANCE
from spmds_py.model import Feeder, Fleet, Horizon, Scenario, Settings
from spmds_py.model.checks import Floats, column, number

if TYPE_CHECKING:
    from acnportal.algorithms import BaseAlgorithm
else:
    BaseAlgorithm = import_extra("acnportal.algorithms", "acn").BaseAlgorithm

_SIDE = np.radians(10)  # of the polygon that stands for a current limit's circle; it gives up 0.4 %
_TAKEN = 0.98  # a car that draws this share of its pilot has taken all of it
_LAST_DIGITS = 1e-14
_CONTINUOUS_STEP_AMPS = 0.1
# Loose, because a plan is rounded, used for one period and then taken up again.
_SETTINGS = Settings(tolerance=1e-4, max_rounds=40)


class _Meter(NamedTuple):
    """What a session's meter has shown so far."""

    kwh: float
    takes_kw: float = np.inf
    tried: bool = False


class SpmdsAlgorithm(BaseAlgorithm):
    """Keeps the site's load low and flat, and gives each car its energy by its estimated departure.

    The flattest plan for the cars that are here leaves no room for those still to come. So the site runs
    `head_start` (a share) above that plan's level.

    `base_kw` is other load to flatten against, one value a period from the simulation's start. It does not
    count against the limits. `min_amps` is the least pilot for a station that takes any current. No car
    starts twice within `turn_minutes`. `settings` are fields of `Settings`.
    """

    def __init__(
        self,
        base_kw: ArrayLike = (),
        *,
        head_start: float = 0.3,
        min_amps: float = 6.0,
        turn_minutes: float = TURN_MINUTES,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.max_recompute = 1
        self.last: SetPoints | None = None
        """The latest period's set-points, by session."""
        self._base_kw = column("base load", "base_kw", base_kw, np.size(base_kw))
        self._head_start, self._min_amps = number("head_start", head_start), number("min_amps", min_amps)
        self._settings = replace(_SETTINGS, **settings, method="active", give_way="energy")
        self._turn_minutes = number("turn_minutes", turn_minutes)
        self._planner: Planner | None = None
        self._meters: dict[str, _Meter] = {}

    def register_interface(self, interface: Any) -> None:
        super().register_interface(interface)
        self._planner, self._meters = None, {}

    def schedule(self, active_sessions: Sequence[Any]) -> dict[str, list[float]]:
        site, now = self.interface.infrastructure_info(), self.interface.current_time
        matrix, bound = _linear_limits(site)
        # Stations that weigh the same on every limit are one node.
        kinds, kind = np.unique(matrix, axis=1, return_inverse=True)
        self._meters = {session.session_id: self._read(session, now) for session in active_sessions}
        cars = [self._car(session, site, kind.ravel().tolist(), now) for session in active_sessions]
        cars = [car for car in cars if len(car.amps) > 1]

        base_kw = np.zeros(max((len(car.cap) for car in cars), default=1))
        ahead = self._base_kw[now : now + len(base_kw)]
        base_kw[: len(ahead)] = ahead
        base_kw[0] -= self._head_start * _level_kw(cars, self.interface.period / 60)

        scenario = _unlimited(kinds.shape[1], base_kw, self._settings)
        limits = _limited(Problem.of(scenario), np.pad(kinds, ((0, 0), (1, 0))), bound, cars)
        if self._planner is None:  # ACN-Sim judges the limits, so there is no leeway
            self._planner = Planner(
                scenario, self.interface.period, turns=Turns(self._turn_minutes), leeway=0
            )
        self.last = self._planner.step(now, cars, limits)
        pilots = {s.station_id: [self.last.amps.get(s.session_id, 0.0)] for s in active_sessions}
        # Pilots that meet a limit exactly can pass it in the last digit of ACN-Sim's sum of phasors, which it
        # adds up one way for a single period and another for several.
        spans = ({station: own * periods for station, own in pilots.items()} for periods in (1, 16))
        if all(
            self.interface.is_feasible(span, violation_tolerance=0, relative_tolerance=0) for span in spans
        ):
            return pilots
        return {station: [amps * (1 - _LAST_DIGITS)] for station, (amps,) in pilots.items()}

    def _read(self, session: Any, now: int) -> _Meter:
        """A station cannot ask a car what it takes. It sees that when the car draws less than its pilot."""
        meter = self._meters.get(session.session_id, _Meter(session.energy_delivered))
        if self.last and now > self.last.slot and (offered_kw := self.last.limit_kw.get(session.session_id)):
            drawn_kw = (
                (session.energy_delivered - meter.kwh) * 60 / self.interface.period / (now - self.last.slot)
            )
            if drawn_kw < _TAKEN * offered_kw:
                return _Meter(session.energy_delivered, drawn_kw, tried=True)
            takes_kw = meter.takes_kw if drawn_kw <= meter.takes_kw / _TAKEN else np.inf
            return _Meter(session.energy_delivered, takes_kw, tried=True)
        return meter._replace(kwh=session.energy_delivered)

    def _car(self, session: Any, site: Any, kind: Sequence[int], now: int) -> Car:
        """A car that overstays its estimate is taken to leave after each period."""
        station = site.get_station_index(session.station_id)
        amps = self._pilots(site, station)
        amps = amps[amps <= session.max_rates[:1].min(initial=np.inf)]
        cap = np.ones(int(np.clip(session.estimated_departure - now, 1, MAX_SLOTS)), np.float32)
        kw = amps * site.voltages[station] / 1000
        meter = self._meters[session.session_id]
        takes_kw = max(meter.takes_kw, kw[1:2].max(initial=0))  # a car that has paused may go on
        trial = self._head_start > 0 and not meter.tried
        return Car(
            session.session_id, kind[station] + 1, amps, kw, session.remaining_demand, cap, takes_kw, trial
        )

    def _pilots(self, site: Any, station: int) -> Floats:
        """The currents that a station accepts, rising from zero."""
        if not site.is_continuous[station]:
            return np.union1d([0.0], site.allowable_pilots[station])
        lowest, highest = site.allowable_pilots[station]
        highest = MOST_AMPS if highest == np.inf else highest
        lowest = min(max(lowest, self._min_amps), highest)
        return np.union1d([0.0, highest], np.arange(lowest, highest, _CONTINUOUS_STEP_AMPS).round(6))


def _level_kw(cars: Sequence[Car], period_hours: float) -> float:
    """The least steady power that gets every car its energy in time, were there no limits."""
    hours = period_hours * np.array([len(car.cap) for car in cars])
    order = np.argsort(hours)
    return float((np.cumsum([cars[i].grid_kwh for i in order]) / hours[order]).max(initial=0))


def _unlimited(nodes: int, base_kw: Floats, settings: Settings) -> Scenario:
    """A feeder with no limit of its own, and `base_kw` at its source. Its slots' length plays no part."""
    feeder = Feeder.from_lines(["site"] * nodes, range(nodes), 0.0, kv=1.0)
    load = np.pad(base_kw[None], ((0, nodes), (0, 0)))
    fleet = Fleet.from_arrays(["site"], 1, 0, np.ones(len(base_kw)))
    return Scenario(feeder, fleet, Horizon(slots=len(base_kw)), load, 0 * load, settings)


def _limited(problem: Problem, matrix: Floats, bound: Floats, cars: Sequence[Car]) -> Problem:
    """`problem` with only those rows of `matrix @ node_kw <= bound` that the cars could pass, all at once."""
    kept = sum((matrix[:, car.node] * car.kw[-1] for car in cars), np.zeros(len(bound))) > bound
    return replace(
        problem,
        network=Matrix(matrix[kept]),
        headroom=np.outer(bound[kept], np.ones(len(problem.base))),
        tolerance=LINE_TOLERANCE * bound[kept],
    )


def _linear_limits(site: Any) -> tuple[Floats, Floats]:
    """Limits `matrix @ kw <= bound` on the stations that imply the site's own, which are on sums of phasors.

    A circle is replaced by the sides of an inscribed polygon, over the directions that the sum can take. No
    credit is taken for one station's current cancelling another's, so that a car may always draw less.
    """
    phasors = site.constraint_matrix * np.exp(1j * np.radians(site.phases)) * 1000 / site.voltages
    rows, bounds = [np.zeros((0, len(site.phases)))], [np.zeros(0)]
    for phasor, amps in zip(phasors, site.constraint_limits, strict=True):
        if not phasor.any() or amps == np.inf:
            continue
        angles = np.unique(np.angle(phasor[phasor != 0]))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        span = 2 * np.pi - gaps.max() if gaps.max() > np.pi else 2 * np.pi
        sides = max(ceil(span / _SIDE - 1e-6), 1)
        normals = angles[(gaps.argmax() + 1) % len(angles)] + (np.arange(sides) + 0.5) * span / sides
        rows.append(np.maximum((np.exp(-1j * normals)[:, None] * phasor).real, 0))
        bounds.append(np.full(sides, amps * np.cos(span / sides / 2)))
    return np.vstack(rows), np.concatenate(bounds)
