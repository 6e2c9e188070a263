"""One charger's limit through time: a few periods, each on a legal step, as near to a wish as they can be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmds_py.model.checks import Floats, Indices

_MOST_BLOCKS = 128  # the search takes their square, so a longer stay is planned several slots at a time
_ENOUGH = 1 - 1e-6  # of a need: caps are float32
_LIFTS = (0, 0.1, 0.3, 1, 4)  # what is added to the wish while the need is not met, in the charger's ratings
_PROBES, _NARROWINGS = np.linspace(0, 1, 17), 5  # finds a shift to a millionth of its range


@dataclass(frozen=True, eq=False)
class Stay:
    """A car at a charger."""

    steps_kw: Floats
    """The power that each legal limit permits, rising from zero. The last may be a little over `max_kw`."""
    max_kw: float
    plugged: Floats
    """The share of each slot that it is there for."""
    need: float
    """In kW x slots."""
    periods: int
    span: slice
    """The slots that its periods cover. The charger's other stays have the rest."""

    def gets(self, limit_kw: Floats) -> float:
        """A car draws its limit while it is plugged in, until it is full."""
        energy = float(self.plugged @ np.minimum(limit_kw, self.max_kw))
        return self.need if energy >= _ENOUGH * self.need else energy

    @cached_property
    def blocks(self) -> Indices:
        """The slots of the span at which a period may begin. There is none in the middle of an absence."""
        there = self.plugged[self.span] > 0
        stride = -(-np.count_nonzero(there) // _MOST_BLOCKS) or 1
        turns = np.diff(there, prepend=not there[0])
        return np.flatnonzero(turns | (there & (np.arange(len(there)) % stride == 0))).astype(np.int32)

    def fit(self, wish_kw: Floats, free_kw: Floats) -> Floats:
        """A limit for each slot, never above `free_kw`, that gives the need if it can.

        It is the nearest, in least squares, to the wish raised or lowered by as much as the need takes.
        """
        best, most_kw = np.zeros((2, len(wish_kw)))
        most_kw[self.span] = self.steps_kw[self.steps_kw.searchsorted(free_kw[self.span], "right") - 1]
        if not (self.need and self.gets(most_kw)):
            return best
        wish_kw = np.where(self.plugged > 0, wish_kw, 0)
        fine = _Periods(self, self.blocks, wish_kw, most_kw)
        guess = fine.shift_for_need()
        for lift in _LIFTS:
            starts = self.blocks[fine.merged(guess + lift * self.steps_kw[-1], self.periods)]
            coarse = _Periods(self, starts, wish_kw, most_kw)
            limit_kw = np.zeros(len(wish_kw))
            limit_kw[self.span] = np.repeat(coarse.levels(coarse.shift_for_need()), coarse.slots)
            best = max(best, self._trimmed(limit_kw), key=self.gets)
            if self.gets(best) >= self.gets(most_kw):
                break
        return best

    def _trimmed(self, limit_kw: Floats) -> Floats:
        """Gives up the slots after the car is full, if that takes no period too many."""
        full = int(
            np.cumsum(self.plugged * np.minimum(limit_kw, self.max_kw)).searchsorted(_ENOUGH * self.need)
        )
        cut = np.where(np.arange(len(limit_kw)) <= full, limit_kw, 0)
        return cut if 1 + np.count_nonzero(np.diff(cut[self.span])) <= self.periods else limit_kw


class _Periods:
    """A stay cut at `starts`. A `shift` is added to the wish wherever the car is plugged in."""

    def __init__(self, stay: Stay, starts: Indices, wish_kw: Floats, most_kw: Floats) -> None:
        self._stay = stay
        wish_kw, plugged, most_kw = (values[stay.span] for values in (wish_kw, stay.plugged, most_kw))
        self.slots = np.diff(starts, append=len(wish_kw))
        self._wish = np.add.reduceat(wish_kw, starts)
        self._plugged = np.add.reduceat(plugged, starts)
        self._most_kw = np.minimum.reduceat(most_kw, starts)
        there = self._plugged > 0
        wish_kw, reach = self._wish[there] / self._plugged[there], self.slots[there] / self._plugged[there]
        highest = (stay.steps_kw[-1] * reach - wish_kw).max(initial=0)
        self.shifts = -wish_kw.max(initial=0), highest
        """One that asks for nothing, and one that asks for everything."""

    def _nearest(self, kw: Floats, most_kw: Floats) -> Floats:
        steps = self._stay.steps_kw
        return np.minimum(steps[((steps[1:] + steps[:-1]) / 2).searchsorted(kw)], most_kw)

    def levels(self, shift: Floats | float) -> Floats:
        return self._nearest((self._wish + shift * self._plugged) / self.slots, self._most_kw)

    def shift_for_need(self) -> float:
        low, high = self.shifts
        for _ in range(_NARROWINGS):
            shifts = low + (high - low) * _PROBES
            drawn_kw = np.minimum(self.levels(shifts[:, None]), self._stay.max_kw)
            enough = drawn_kw @ self._plugged >= _ENOUGH * self._stay.need
            first = int(enough.argmax()) if enough.any() else len(shifts) - 1
            low, high = shifts[max(first - 1, 0)], shifts[first]
        return high

    def merged(self, shift: float, most: int) -> list[int]:
        """Which of these periods begin the best `most` or fewer, by dynamic programming."""
        count = len(self.slots)
        if count <= most:
            return list(range(count))
        # Entry [a, b] is for one period made of a to b.
        ordered = np.tri(count, dtype=bool).T
        slots, wish = (np.cumsum(ordered * v, 1) for v in (self.slots, self._wish + shift * self._plugged))
        most_kw = np.minimum.accumulate(np.where(ordered, self._most_kw, np.inf), 1)
        level = self._nearest(wish / np.maximum(slots, 1), most_kw)
        cost = np.where(ordered, level * (slots * level - 2 * wish), np.inf)

        least, begins = np.append(0.0, np.full(count, np.inf)), []
        for _ in range(most):
            total = least[:-1, None] + cost
            begins.append(total.argmin(0))
            least[1:] = total.min(0)
        starts = [count]
        while starts[0] > 0:
            starts.insert(0, int(begins.pop()[starts[0] - 1]))
        return starts[:-1]
