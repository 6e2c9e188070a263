"""Every charger's limits, such that the feeder's hold with all of them drawn at once.

Chargers take turns, and each fits its periods into the room that the others leave, so no step passes a
limit. A limit counts for its whole slot, whether the car is there or not.

1. The most pressed car goes first. Each aims at its plan, and at what its neighbours left of theirs.
2. While some car is short, the full cars that stand in its way try to move to other slots, and it tries
   again. A move that loses energy is not made.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from spmds_py.field.granting import ROUNDING, effect_of
from spmds_py.grid.network import Network
from spmds_py.model.checks import Floats, Indices

from .periods import Stay

_MOST_PASSES = 40
_PATIENCE = 5  # passes, over which the energy must rise by the next figure
_WORTHWHILE = 1e-4  # of the fleet's need


def share_out(
    stays: Sequence[Stay],
    node: Indices,
    plan_kw: Floats,
    tree: Network,
    room: Floats,
    progress: Callable[[int, int], None] | None,
) -> Floats:
    """(stays, slots): each limit in kW. `tree` has no negative entry, and no `room` is negative."""
    site = _Site(stays, node, tree, room)
    site.follow(plan_kw)
    # Pressure that is alike in all of a car's slots moves nobody, so it varies, in the same way on every run.
    random, lacking = np.random.default_rng(0), [site.short.sum()]
    worthwhile = _WORTHWHILE * sum(stay.need for stay in stays)
    while lacking[-1] and len(lacking) <= _MOST_PASSES:
        if progress:
            progress(len(lacking) - 1, _MOST_PASSES)
        site.make_way(random.random(room.shape[1:]))
        lacking.append(site.short.sum())
        if len(lacking) > _PATIENCE and lacking[-1 - _PATIENCE] - lacking[-1] < worthwhile:
            break
    return site.kw


class _Site:
    """The limits given so far, and what they leave of each row that could be passed, in its mean room."""

    def __init__(self, stays: Sequence[Stay], node: Indices, tree: Network, room: Floats) -> None:
        self._stays, self._node, self._tree = stays, node, tree
        self._top_kw = np.array([stay.steps_kw[-1] for stay in stays])
        worst = effect_of(self._top_kw, node, tree)
        self._rows = np.flatnonzero(worst > room.min(1))
        self._unit = np.maximum(room.mean(1), ROUNDING * worst)[self._rows]
        self._left = room[self._rows] * (1 + ROUNDING) / self._unit[:, None]
        self.kw = np.zeros((len(stays), room.shape[1]))
        self.short = np.array([stay.need for stay in stays])

    def _weights(self, car: int) -> tuple[NDArray[np.intp], Floats]:
        """The rows that a car weighs on, and what 1 kW takes from each."""
        weights = effect_of(np.ones(1), self._node[car : car + 1], self._tree)[self._rows] / self._unit
        rows = np.flatnonzero(weights)
        return rows, weights[rows]

    def _refit(self, car: int, rows: NDArray[np.intp], weights: Floats, wish_kw: Floats) -> None:
        stay, spare_kw = self._stays[car], (self._left[rows] / weights[:, None]).min(0, initial=np.inf)
        limit_kw = stay.fit(wish_kw, self.kw[car] + np.maximum(spare_kw, 0))
        if (short := stay.need - stay.gets(limit_kw)) <= self.short[car]:
            self._left[rows] -= np.outer(weights, limit_kw - self.kw[car])
            self.kw[car], self.short[car] = limit_kw, short

    def follow(self, plan_kw: Floats) -> None:
        """Each wish is the one that would best mend the error so far, on the car's rows and in the total."""
        owed, total_owed = np.zeros_like(self._left), np.zeros(plan_kw.shape[1])
        on_total = max(plan_kw.sum(0).mean(), ROUNDING) ** -2
        at_most = self._top_kw * [stay.plugged.sum() for stay in self._stays]
        for car in np.argsort(-self.short / np.maximum(at_most, ROUNDING), kind="stable").tolist():
            rows, weights = self._weights(car)
            more_kw = (weights @ owed[rows] + on_total * total_owed) / (weights @ weights + on_total)
            self._refit(car, rows, weights, plan_kw[car] + more_kw)
            owed[rows] += np.outer(weights, plan_kw[car] - self.kw[car])
            total_owed += plan_kw[car] - self.kw[car]

    def make_way(self, pressure: Floats) -> None:
        """`pressure` has a factor for each slot."""
        price, full, short = np.zeros_like(self._left), self.short == 0, self.short > 0
        for car in np.flatnonzero(short).tolist():
            rows, weights = self._weights(car)
            in_the_way = self._left[rows] < np.outer(weights, self._top_kw[car] - self.kw[car])
            wanted_kw = self._top_kw[car] * self._stays[car].plugged * pressure
            price[rows] += in_the_way * np.outer(weights / (weights @ weights), wanted_kw)
        for car in np.flatnonzero(full).tolist():
            rows, weights = self._weights(car)
            if (push_kw := weights @ price[rows]) @ self.kw[car] > 0:
                self._refit(car, rows, weights, self.kw[car] - push_kw)
        for car in np.flatnonzero(short).tolist():
            self._refit(car, *self._weights(car), self.kw[car])
