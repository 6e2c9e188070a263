"""Drawing against the horizon's clock. The axis itself runs in minutes from the start."""

from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.results.times import day_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 240, 360, 720, DAY_MINUTES)
_INCHES_A_TICK = 0.58


def time_axis(axes: "Axes", horizon: Horizon, share: float = 1) -> None:
    """Label it with the local clock, as often as this `share` of its width allows."""
    span, most = horizon.edges[-1], max(share * axes.bbox.width / axes.figure.dpi / _INCHES_A_TICK, 2)
    days = ceil(span / most / DAY_MINUTES) * DAY_MINUTES
    ticks = np.arange(0, span + 1e-6, next((m for m in _TICK_MINUTES if span / m <= most), days))
    texts, last_day = [], None
    for when in map(horizon.at, ticks):
        day = day_of(horizon, when)
        texts.append(f"{when:%H:%M}\n{day}" if day and day != last_day else f"{when:%H:%M}")
        last_day = day
    axes.set_xticks(ticks, texts)
    axes.set(xlim=(0, span), xlabel=f"Time ({horizon.timezone or 'hh:mm'})")


def steps(axes: "Axes", horizon: Horizon, values: Floats, **style: Any) -> None:
    """`values` has one entry a slot, or one row for each of several curves."""
    held = np.append(values, values[..., -1:], axis=-1)
    axes.plot(horizon.edges, held.T, drawstyle="steps-post", **style)
