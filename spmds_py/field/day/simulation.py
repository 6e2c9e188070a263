"""`simulate`: the site controller and an agent for each car, through a whole horizon."""

from collections.abc import Callable, Sequence
from math import ceil, floor
from os import PathLike
from typing import Any

import numpy as np

from firmware_sim import Board
from spmds_py.errors import InputError
from spmds_py.link.media import Capture, find_medium
from spmds_py.model import Horizon, Scenario
from spmds_py.model.checks import naming
from spmds_py.readers import load

from .chargers import Chargers
from .day import Day
from .site import Site
from .wire import STEP_SECONDS

_IDLE_SECONDS = 10
_BEFORE_EDGE, _AFTER_EDGE = 8, 3  # seconds around a slot's edge in which grants step down and up


def simulate(
    scenario: Scenario | str | PathLike[str],
    link: str = "ip",
    *,
    outages: Sequence[str] = (),
    restarts: Sequence[str] = (),
    concentrators: bool = False,
    mcu: str | Board | None = None,
    capture: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Day:
    """`outages` are spans such as `"22:00-23:00"`, and `restarts` the times at which the controller restarts.

    `options` are fields of `Settings` and `Faults`. `progress` is told the slots done, of how many.
    """
    scenario = (scenario if isinstance(scenario, Scenario) else load(scenario)).with_options(**options)
    horizon, random = scenario.horizon, np.random.default_rng(scenario.faults.seed)
    slot_seconds, end = 60 * horizon.slot_minutes, ceil(60 * horizon.edges[-1] - 1e-6)
    spans = [_span(horizon, text) for text in outages]
    restart_at = sorted((_moment(horizon, text) for text in restarts), reverse=True)

    chargers = Chargers(scenario, find_medium(link).polled, mcu, random)
    site = Site(scenario, link, concentrators, chargers, random, spans, Capture() if capture else None)

    now = tick = 0.0
    while now < end:
        chargers.at(now)
        if restart_at and now >= restart_at[-1]:
            restart_at.pop()
            site.restart()
        site.deliver(now)
        if chargers.granted:
            tick = min(tick, ceil(now))
        if ticking := now >= tick:
            chargers.tick()
            tick = min(chargers.due, _next_look(now, slot_seconds), end)
            if progress:
                progress(int(now / slot_seconds), horizon.slots)
        due = min(site.carry(now, ticking), tick, *restart_at[-1:])
        if chargers.granted:
            due = min(due, tick := min(tick, floor(now) + 1))
        now = max(ceil(due / STEP_SECONDS) * STEP_SECONDS, now + STEP_SECONDS)
    chargers.at(end)
    chargers.tick()
    return Day(
        scenario,
        site,
        mcu,
        np.array(chargers.rows).reshape(-1, 4),
        chargers.drawn_kwh,
        spans,
        chargers.reboots,
    )


def _next_look(now: float, slot_seconds: float) -> int:
    """When the chargers' main loops next run, if nothing happens first. Looking late only delays a cut."""
    edge = ceil((now + 1 - _AFTER_EDGE) / slot_seconds) * slot_seconds
    return floor(min(max(edge - _BEFORE_EDGE, now + 1), now + _IDLE_SECONDS))


def _moment(horizon: Horizon, text: str) -> float:
    with naming(f"restart {text!r}"):
        if not 0 <= (minutes := horizon.minutes(text)) < horizon.edges[-1]:
            raise InputError(f"it is outside the horizon, {_extent(horizon)}")
    return 60 * minutes


def _span(horizon: Horizon, text: str) -> tuple[float, float]:
    """Two clock times. One that is under way when the horizon starts counts from there."""
    with naming(f"outage {text!r}"):
        if len(times := text.split("-")) != 2:
            raise InputError("expected two clock times, such as 22:00-23:00")
        start, end = horizon.minutes(times[0].strip()), horizon.minutes(times[1].strip(), leaving=True)
        if end <= start:
            start, end = (0, end) if start >= horizon.edges[-1] else (start, end + 24 * 60)
        if start >= horizon.edges[-1]:
            raise InputError(f"it is outside the horizon, {_extent(horizon)}")
    return 60 * start, 60 * end


def _extent(horizon: Horizon) -> str:
    return f"which runs from {horizon.at(0):%H:%M} to {horizon.at(horizon.edges[-1]):%H:%M}"
