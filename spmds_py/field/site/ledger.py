"""What each charger might be drawing, in this slot and those ahead. The site's safety rests on this file.

A charger might hold any grant from the newest that it has acknowledged to the newest that was sent, and is
counted at the highest of them. A grant goes out only as far as the limits hold with every other charger
counted so. Whatever is then lost, delayed or repeated, no limit is passed.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmds_core.charger.wire import MAX_PIECES, MAX_REACH_MS
from spmds_py.field.granting import ROUNDING
from spmds_py.grid.network import Network
from spmds_py.model.checks import Floats, Indices

from .timetable import Timetable

FOLLOW_MS = 5000
"""The time that a car has to follow a lower pilot, in IEC 61851-1."""
Levels = NDArray[np.int64]


class Ledger:
    """Arrays are (chargers, slots from `slot` on), and hold the wire's levels or kW."""

    def __init__(self, table: Timetable, network: Network, horizon_room: Floats, now: int) -> None:
        self.table, self.slot, self.network, self.horizon_room = (
            table,
            table.slot_at(now),
            network,
            horizon_room,
        )
        self.node: Indices = np.zeros(0, np.int32)
        self.kw_a_level = np.zeros(0)
        self.latest: Levels = np.zeros((0, table.reach), np.int64)
        """The newest grant."""
        self._highest = self.latest.copy()
        self._unknown_kw = np.zeros(self.latest.shape)
        self.any_unknown = False
        """Whether some charger may still hold a grant of an earlier controller's."""
        self._earlier: list[list[tuple[int, int, Levels]]] = []  # each with its slot, and what replaced it
        self._following: deque[tuple[int, int, int]] = deque()
        self._first_stamp: list[int | None] = []

    def add(self, node: Sequence[int], unknown_kw: Sequence[float]) -> None:
        """More chargers. An earlier controller may have granted each up to `unknown_kw`."""
        self.node, grown = np.append(self.node, node).astype(np.int32), ((0, len(node)), (0, 0))
        self.kw_a_level = np.append(self.kw_a_level, np.zeros(len(node)))
        self.latest, self._highest = np.pad(self.latest, grown), np.pad(self._highest, grown)
        self._unknown_kw = np.vstack([self._unknown_kw, np.outer(unknown_kw, np.ones(self.table.reach))])
        self.any_unknown |= any(unknown_kw)
        self._earlier += [[] for _ in node]
        self._first_stamp += [None] * len(node)

    def rate(self, charger: int, kw_a_level: float) -> None:
        """Its levels now permit more power, so they are void. Their room is kept until it acknowledges."""
        granted_kw = self._highest[charger] * self.kw_a_level[charger]
        np.maximum(self._unknown_kw[charger], granted_kw, out=self._unknown_kw[charger])
        self.kw_a_level[charger], self.latest[charger], self._highest[charger] = kw_a_level, 0, 0
        self._earlier[charger], self._first_stamp[charger] = [], None

    def room(self) -> Floats:
        """(limits, slots from `slot` on). There is none outside the horizon."""
        slots = self.slot + np.arange(self.table.reach)
        inside = (slots >= 0) & (slots < self.table.slots)
        return self.horizon_room[:, slots.clip(0, self.table.slots - 1)] * inside

    def most_kw(self) -> Floats:
        return np.maximum(self._highest * self.kw_a_level[:, None], self._unknown_kw)

    def effect(self, kw: Floats) -> Floats:
        """What the chargers' `kw` takes from each limit."""
        node_kw = np.zeros((self.network.nodes, kw.shape[1]))
        np.add.at(node_kw, self.node, kw)
        return self.network.apply(node_kw)

    def fits(self) -> bool:
        """Whether all that might be drawn is within the room. Just after the room shrinks, it is not."""
        return bool((self.effect(self.most_kw()) <= self.room() * (1 + 4 * ROUNDING)).all())

    @property
    def due(self) -> int | None:
        """When the next cut will have been followed."""
        return self._following[0][0] if self._following else None

    def advance(self, now: int) -> bool:
        """Let time pass. Returns whether any room came free."""
        if freed := (passed := self.table.slot_at(now) - self.slot) > 0:
            self.slot += passed
            self.latest, self._highest, self._unknown_kw = (
                slid(values, passed) for values in (self.latest, self._highest, self._unknown_kw)
            )
            ended = self.slot - self.table.reach
            self._earlier = [[grant for grant in own if grant[1] > ended] for own in self._earlier]
        while self._following and self._following[0][0] <= now:
            _, charger, held = self._following.popleft()
            self._earlier[charger] = [grant for grant in self._earlier[charger] if grant[0] > held]
            self._highest[charger] = self.latest[charger]
            for _, slot, levels in self._earlier[charger]:
                np.maximum(self._highest[charger], slid(levels, self.slot - slot), out=self._highest[charger])
            if (first := self._first_stamp[charger]) is not None and held >= first:
                self._unknown_kw[charger] = 0
            freed = True
        if freed and self.any_unknown:
            self.any_unknown = bool(self._unknown_kw.any())
        return freed

    def acknowledge(self, charger: int, held: int, now: int) -> None:
        """The charger will never again follow a grant stamped before `held`."""
        if self._earlier[charger] or self._unknown_kw[charger].any():
            self._following.append((now + FOLLOW_MS, charger, held))

    def allowed(self, wanted: Levels, order: Iterable[int]) -> Levels:
        """`wanted`, but for the rises that must wait for another's cut. `order` says who has first call."""
        rising = wanted > self._highest
        if not rising.any():
            return wanted
        most_kw, wanted_kw = self.most_kw(), wanted * self.kw_a_level[:, None]
        room = self.room() * (1 + 2 * ROUNDING)
        rows = np.flatnonzero((self.effect(np.maximum(most_kw, wanted_kw)) > room).any(1))
        if not len(rows):
            return wanted
        left, weights = (room - self.effect(most_kw))[rows], self.network.rows(rows.astype(np.int32))
        allowed, waiting = wanted.copy(), set(np.flatnonzero(rising.any(1)).tolist())
        for charger in (charger for charger in order if charger in waiting):
            weight = weights[self.node[charger], :, None]
            more = weight * (wanted_kw[charger] - most_kw[charger])
            fits = ((more <= left) | (weight == 0)).all(0)
            left -= np.maximum(more, 0) * fits
            allowed[charger] = np.where(
                fits, wanted[charger], np.minimum(wanted[charger], self._highest[charger])
            )
        return allowed

    def issue(self, charger: int, levels: Levels, now: int) -> None:
        """Count a grant that is stamped `now`. `levels` must be `allowed`."""
        if (levels < self.latest[charger]).any():
            self._earlier[charger].append((now, self.slot, self.latest[charger].copy()))
        self.latest[charger] = levels
        np.maximum(self._highest[charger], levels, out=self._highest[charger])

    def stamped(self, charger: int, now: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The newest grant's ends and levels, to send now. A cut comes early, for the car to follow it."""
        if self._first_stamp[charger] is None:
            self._first_stamp[charger] = now
        levels, pieces = self.latest[charger].tolist(), []
        for ahead, (level, after) in enumerate(zip(levels, [*levels[1:], 0], strict=True), 1):
            end = self.table.edge(self.slot + ahead) - FOLLOW_MS * (after < level)
            if after != level and end > now:
                pieces.append((min(end, now + MAX_REACH_MS), level))
                if end >= now + MAX_REACH_MS:
                    break
        ends, kept = zip(*pieces[:MAX_PIECES] or [(now + 1, 0)], strict=True)
        return ends, kept


def slid(values: NDArray[Any], slots: int) -> NDArray[Any]:
    """`values` as they stand so many slots later."""
    later, kept = np.zeros_like(values), values[..., slots:]
    later[..., : kept.shape[-1]] = kept
    return later
