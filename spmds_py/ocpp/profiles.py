"""`to_ocpp`: from a result to one `SetChargingProfile` request for each charger."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.errors import InputError
from spmds_py.field.pilot import Pilot, connections_of
from spmds_py.grid.state import VOLTAGE_TOLERANCE_PU, ac_state
from spmds_py.model import Scenario
from spmds_py.model.checks import Floats, one_of, whole
from spmds_py.results.result import Result

from .messages import MOST_PERIODS, VERSIONS, Charger, request, start_of
from .periods import Stay
from .sharing import share_out

FORMAT = 1
FINEST = Pilot(step_amps=0.1)
_AC_MARGINS = (0.99, 0.98, 0.95, 0.9, 0.7, 0)  # of the room that the AC flow seems to allow, at each try


@dataclass(frozen=True, eq=False)
class ChargingProfiles:
    version: str
    most_periods: int
    """In any one profile."""
    needed_kwh: float
    lost_kwh: float
    """The battery energy that the schedule gives and these profiles do not."""
    shortfall_kwh: dict[str, float] = field(repr=False)
    """For each car that does not get its energy, what it goes without."""
    requests: dict[str, dict[str, Any]] = field(repr=False)
    """The payload of each car's request. Set its connector or EVSE, which is 1 here, before sending it."""

    def summary(self) -> dict[str, Any]:
        """What `spmds ocpp --json` prints."""
        return {"format": FORMAT, **vars(self)}


def to_ocpp(
    result: Result,
    version: str = "1.6",
    *,
    max_periods: int = 24,
    start: str | datetime | None = None,
    pilot: Pilot = FINEST,
    progress: Callable[[int, int], None] | None = None,
) -> ChargingProfiles:
    """Profiles near to the result's schedule, under which the limits hold at every instant.

    `start` is when the horizon begins, with a UTC offset. A horizon with a date and a zone needs none.
    `progress` is given the passes that are done, and the most that there may be.
    """
    scenario, fleet = result.scenario, result.scenario.fleet
    one_of("OCPP version", version, VERSIONS)
    max_periods, first = whole("max_periods", max_periods, 1, MOST_PERIODS), start_of(scenario.horizon, start)
    chargers = list(map(partial(Charger.of, pilot), fleet.max_kw.tolist(), connections_of(scenario)))
    sockets = _sockets(scenario)
    stays = {
        stay: Stay(
            chargers[stay].steps_kw, fleet.max_kw[stay], fleet.cap[stay].astype(float), need, periods, span
        )
        for name, own in sockets.items()
        for stay, need, periods, span in _turns(scenario, name, own, max_periods)
    }
    in_order = [stays[stay] for stay in range(len(fleet))]
    limit_kw = _within_limits(result, in_order, progress)

    kwh_a_slot = fleet.efficiency * scenario.horizon.slot_hours
    missing = kwh_a_slot * [stay.need - stay.gets(kw) for stay, kw in zip(in_order, limit_kw, strict=True)]
    seconds = (60 * scenario.horizon.edges).round().astype(int)
    schedules = {
        name: chargers[own[0]].periods(limit_kw[own].sum(0), seconds) for name, own in sockets.items()
    }
    requests = {
        name: request(version, number, first, int(seconds[-1]), chargers[own[0]].unit, schedules[name])
        for number, (name, own) in enumerate(sockets.items(), 1)
    }
    return ChargingProfiles(
        version,
        max(map(len, schedules.values())),
        float(fleet.energy_kwh.sum()),
        max(float(missing.sum()) - sum(result.shortfall_kwh.values()), 0.0),
        {car: kwh for car, kwh in zip(fleet.car_ids, fleet.by_car(missing).tolist(), strict=True) if kwh},
        requests,
    )


def _sockets(scenario: Scenario) -> dict[str, list[int]]:
    """Each charger's stays, in order of time. A car that uses several chargers names each by a stay."""
    fleet, alike = scenario.fleet, dict[tuple[Any, ...], list[int]]()
    phases = connections_of(scenario)
    for stay in np.lexsort(((fleet.cap > 0).argmax(1), fleet.car)).tolist():
        charger = fleet.car[stay], fleet.buses[stay], fleet.max_kw[stay], phases[stay]
        alike.setdefault(charger, []).append(stay)
    count = np.bincount([car for car, *_ in alike])
    return {
        fleet.car_ids[car] if count[car] == 1 else fleet.ids[own[0]]: own for (car, *_), own in alike.items()
    }


def _turns(
    scenario: Scenario, name: str, own: list[int], most: int
) -> Iterator[tuple[int, float, int, slice]]:
    """Each stay at a charger, with its need, its share of the periods and the slots that are its own."""
    if len(own) > most:
        raise InputError(f"max_periods: {most} is too few for {name!r}, which has {len(own)} stays")
    fleet = scenario.fleet
    # A slot that two stays share goes to the later one.
    edges = [0, *(fleet.cap[own[1:]] > 0).argmax(1).tolist(), scenario.horizon.slots]
    for turn, (stay, span) in enumerate(zip(own, pairwise(edges), strict=True)):
        yield stay, scenario.need[stay] * fleet.max_kw[stay], (most + turn) // len(own), slice(*span)


def _within_limits(result: Result, stays: list[Stay], progress: Callable[[int, int], None] | None) -> Floats:
    """Where the AC flow counts, a slot in which it breaks a limit gets less room, until it holds."""
    scenario, problem = result.scenario, Problem.of(result.scenario)
    network, place, room = problem.network, scenario.place, problem.room
    plan_kw = scenario.fleet.max_kw[:, None] * result.rates
    limit_kw = share_out(stays, place, plan_kw, network, room, progress)
    if not (scenario.settings.tighten_ac or scenario.places):
        return limit_kw

    def excess(place_kw: Floats) -> Floats:
        return np.vstack([*ac_state(scenario, place_kw).excess(scenario.feeder).values()])

    idle_kw = np.zeros((network.nodes, room.shape[1]))
    by_base = excess(idle_kw)
    allowed = np.where(by_base > 0, by_base + VOLTAGE_TOLERANCE_PU, 0)  # charging may not add to a breach
    for margin in _AC_MARGINS:
        np.add.at(place_kw := idle_kw.copy(), place, limit_kw)
        if (holds := (excess(place_kw) <= allowed).all(0)).all():
            break
        share = np.zeros(room.shape[1])
        for step in 0.5 ** np.arange(1, 9):
            share += step * (excess((share + step) * place_kw) <= allowed).all(0)
        fullness = np.divide(network.apply(place_kw), room, out=np.zeros_like(room), where=room > 0)
        room = room * np.where(holds, 1, margin * share * fullness.max(0, initial=0))
        limit_kw = share_out(stays, place, plan_kw, network, room, progress)
    return limit_kw
