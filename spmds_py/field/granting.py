"""From a plan to set-points that chargers accept, with every limit held at every instant.

A set-point is a ceiling: the car may draw anything from nothing up to it, at any moment. So a limit counts a
charger at its whole set-point where its load does harm, and at nothing where it helps (see
`limits.worst_case`). Any charger may then draw less, or stop, and the limits still hold.

`grant` starts every charger at zero, and hands out the room in this order. No step passes a limit.

1. What a car must have now in order to finish, the most pressed car first. All get what brings them within
   one least step of that before any gets the rest, so a small lack of room is shared.
2. The turns that are under way, and then the step at or under each car's plan.
3. What rounding down left over. If a car was planned 7.4 A and gets 7 A, the spare 0.4 A is added to the next
   car's plan. So of four cars planned 1.5 A each, one gets 6 A, and the next plan favours the other three.
4. Room on a limit that the plan fills, which would be lost for good.
5. What the limits turned away, to other cars, to keep the total.
6. Any room that is left, to the cars that ask for spare room.
"""

from collections.abc import Hashable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmds_py.grid.network import Network, Tree
from spmds_py.model.checks import Floats, Indices, number

TURN_MINUTES = 10.0
ROUNDING = 1e-9
"""The share of a limit's room by which float64 may miss a set-point that meets it exactly."""
_ON_A_STEP = 1e-4  # of a car's highest power: a wish this close to a step means that step
_FULL = 0.999  # of a limit's room: a plan that takes this much fills it
_HEAVY = 0.5  # of the largest weight that any car has on a limit
_FIRST_WATCHED = 64

Cars = NDArray[np.intp]


class Claim(NamedTuple):
    """What one charger asks for. But for the plan, powers are at an instant."""

    node: int
    steps_kw: Floats
    """The most that it draws at each of its set-points, rising from zero."""
    plan_kw: float
    """The mean that is planned for the time that these set-points last."""
    slack: float = inf
    """How long the car could wait and still finish, in any unit. The least goes first."""
    must_kw: float = 0.0
    """With less than this now, it cannot finish."""
    kept_kw: float = 0.0
    """What it has now and should keep, unless another car must have it."""
    spare_kw: float = 0.0
    """It takes up to this from room that nobody else wants."""
    share: float = 1.0
    """How much of that time it is plugged in for."""
    vital_kw: float = 0.0
    """With less than this now, it goes short by more than its least step."""


def effect_of(kw: Floats, node: Indices, tree: Network) -> Floats:
    """What the chargers' `kw` takes from each limit."""
    return tree.apply(np.bincount(node, kw, tree.nodes).astype(float)[:, None])[:, 0]


def most_alone(node: Indices, up_to_kw: Floats, tree: Network, room: Floats) -> Floats:
    """What each charger could draw in each slot with no other charging, as far as `up_to_kw`.

    Only the tightest limits are looked at, so on a large feeder it may be too high.
    """
    tightness = effect_of(up_to_kw, node, tree) / np.maximum(room.min(1), 1e-200)
    rows = _largest(np.flatnonzero(tightness > 1), tightness, 4 * _FIRST_WATCHED)
    most_kw = np.repeat(up_to_kw[:, None], room.shape[1], 1)
    for row, weight in zip(rows, tree.rows(rows.astype(np.int32))[node].T, strict=True):
        cars = np.flatnonzero(weight * up_to_kw > room[row].min())
        most_kw[cars] = np.minimum(most_kw[cars], room[row] * (1 + ROUNDING) / weight[cars, None])
    return most_kw


def grant(claims: Sequence[Claim], tree: Network, room: Floats) -> list[int]:
    """Which of its steps each charger gets. `tree` has no negative entry, and no `room` is negative."""
    if not claims:
        return []
    node, room = np.array([claim.node for claim in claims], np.int32), room * (1 + ROUNDING)
    top_kw = np.array([claim.steps_kw[-1] for claim in claims])
    plan_kw = np.minimum([claim.plan_kw for claim in claims], top_kw)
    planned = effect_of(plan_kw, node, tree) / np.maximum(room, 1e-200)
    place = np.zeros(tree.nodes)
    if isinstance(tree, Tree):
        place[tree.order] = np.arange(1, len(tree.order) + 1)

    # Few limits matter on a large feeder. The fullest are watched, and any other once it has been passed.
    at_risk = np.flatnonzero(effect_of(top_kw, node, tree) > room)
    watched = _largest(at_risk, planned, _FIRST_WATCHED + int((planned >= _FULL).sum()))
    while True:
        cars = _Climb(claims, plan_kw, tree.rows(watched.astype(np.int32))[node], room[watched])
        cars.raise_to([claim.vital_kw for claim in claims], up=True)
        cars.raise_to([claim.must_kw for claim in claims], up=True)
        cars.raise_to([claim.kept_kw for claim in claims])
        cars.raise_to(plan_kw.tolist())
        cars.diffuse(place[node])
        cars.fill(np.flatnonzero((planned[watched] >= _FULL) & (room[watched] > 0)))
        cars.make_up_total(np.array([claim.share for claim in claims]))
        cars.raise_to([claim.spare_kw for claim in claims], up=True)
        over = effect_of(cars.kw, node, tree) - room
        over[watched] = 0
        if over.max(initial=0) <= 0:
            return cars.step
        watched = np.append(watched, _largest(np.flatnonzero(over > 0), over, len(watched)))


def _largest(rows: Cars, values: Floats, count: int) -> Cars:
    return rows[np.argsort(-values[rows], kind="stable")[:count]]


class _Climb:
    """Cars going up their steps from zero. 1 kW of a car takes its row of `weights` from `room`."""

    def __init__(self, claims: Sequence[Claim], plan_kw: Floats, weights: Floats, room: Floats) -> None:
        self.step, self.kw = [0] * len(claims), np.zeros(len(claims))
        self._steps_kw = [claim.steps_kw for claim in claims]
        self._plan_kw, self._weights, self._left = plan_kw, weights, room
        self._near_kw = _ON_A_STEP * np.array([steps[-1] for steps in self._steps_kw])
        self._rise_kw = np.array([steps[1] if len(steps) > 1 else inf for steps in self._steps_kw])
        self._most_pressed_first = np.argsort([claim.slack for claim in claims], kind="stable").tolist()

    def _climb(self, car: int, step: int) -> float:
        """Go up to `step`, or as far as the limits allow. Returns the power that this added."""
        steps, weights, before = self._steps_kw[car], self._weights[car], self.kw[car]
        if step <= self.step[car] or self.step[car] + 1 == len(steps):
            return 0.0
        taken = (steps[step] - before) * weights
        if (tight := (taken > self._left) & (weights > 0)).any():
            step = int(steps.searchsorted(before + (self._left[tight] / weights[tight]).min(), "right")) - 1
            if step <= self.step[car]:
                return 0.0
            taken = (steps[step] - before) * weights
        self._left = self._left - taken
        self.step[car], self.kw[car] = step, steps[step]
        self._rise_kw[car] = steps[step + 1] - steps[step] if step + 1 < len(steps) else inf
        return steps[step] - before

    def _go_up(self, car: int) -> float:
        return self._climb(car, self.step[car] + 1)

    def _in_turn(self, cars: Cars) -> Cars:
        """Those whose plan is nearest to their next step first."""
        return cars[np.argsort((self.kw - self._plan_kw)[cars] / self._rise_kw[cars], kind="stable")]

    def raise_to(self, wish_kw: Sequence[float], *, up: bool = False) -> None:
        """Give each car the step at or under its wish, or with `up` the one at or over it."""
        for car in self._most_pressed_first:
            if wish_kw[car] > self.kw[car]:
                steps, near = self._steps_kw[car], self._near_kw[car]
                if up:
                    self._climb(car, min(int(steps.searchsorted(wish_kw[car] - near)), len(steps) - 1))
                else:
                    self._climb(car, int(steps.searchsorted(wish_kw[car] + near, "right")) - 1)

    def diffuse(self, place: Floats) -> None:
        """A subtree is a run of the tree's order, so the error on every line stays near one step."""
        owed_kw = self._plan_kw - self.kw
        cars, carried_kw = self._in_turn(np.flatnonzero(np.abs(owed_kw) > self._near_kw)), 0.0
        # Each car's room is kept for it until its turn, or the last ones would find none.
        kept_kw = np.clip(owed_kw, 0, self._rise_kw)
        self._left = self._left - kept_kw[cars] @ self._weights[cars]
        for car in cars[np.lexsort((owed_kw[cars] > 0, place[cars]))]:
            carried_kw += min(owed_kw[car], kept_kw[car])
            self._left = self._left + kept_kw[car] * self._weights[car]
            if owed_kw[car] > 0 and carried_kw >= self._rise_kw[car] / 2:
                carried_kw -= self._go_up(car)

    def fill(self, rows: Cars) -> None:
        """Always the emptiest of `rows`, because a full one stops every car that weighs on it."""
        heaviest = self._weights[:, rows].max(0)
        stuck = np.zeros(len(self.kw), bool)
        while len(rows):
            at = int((self._left[rows] / heaviest).argmax())
            for car in self._in_turn(
                np.flatnonzero((self._weights[:, rows[at]] > _HEAVY * heaviest[at]) & ~stuck)
            ):
                if self._go_up(car):
                    break
                stuck[car] = True
            else:
                rows, heaviest = np.delete(rows, at), np.delete(heaviest, at)

    def make_up_total(self, share: Floats) -> None:
        """A car that is plugged in for half of the time needs twice its plan, and adds half of each step."""
        total_kw = (self._plan_kw - share * self.kw).sum()
        cars = np.flatnonzero(self._plan_kw > self._near_kw)
        while len(cars := cars[share[cars] * self._rise_kw[cars] / 2 <= total_kw]):
            owed = (self._plan_kw[cars] / share[cars] - self.kw[cars]) / self._rise_kw[cars]
            order, stuck = np.argsort(-owed, kind="stable"), np.zeros(len(cars), bool)
            for at in order[: np.count_nonzero(owed > 0) or None]:
                if share[cars[at]] * self._rise_kw[cars[at]] / 2 <= total_kw:
                    added_kw = self._go_up(cars[at])
                    total_kw, stuck[at] = total_kw - share[cars[at]] * added_kw, not added_kw
            cars = cars[~stuck]


class Turns:
    """Keeps a least time between one start of a car and the next, since each start wears its contactors."""

    def __init__(self, minutes: float = TURN_MINUTES) -> None:
        self._minutes = number("turn_minutes", minutes)
        self._started: dict[Hashable, float] = {}
        self._charging: set[Hashable] = set()

    def claim(self, car: Hashable, claim: Claim, now_minutes: float, lasting_minutes: float = 0) -> Claim:
        """Within that time, a car that has stopped waits.

        One that is charging keeps its least step, unless most of a set-point's `lasting_minutes` come after.
        """
        if now_minutes >= self.ends(car) or len(claim.steps_kw) == 1:
            return claim
        if car not in self._charging:
            return claim._replace(steps_kw=claim.steps_kw[:1])
        if now_minutes + lasting_minutes / 2 >= self.ends(car):
            return claim
        return claim._replace(kept_kw=max(claim.kept_kw, claim.steps_kw[1]))

    def ends(self, car: Hashable) -> float:
        """When the car's last turn is over, in minutes."""
        return self._started.get(car, -inf) + self._minutes * (1 - ROUNDING)

    def note(self, car: Hashable, charging: bool, now_minutes: float) -> None:
        if not charging:
            self._charging.discard(car)
        elif car not in self._charging:
            self._charging.add(car)
            self._started[car] = now_minutes

    def is_charging(self, car: Hashable) -> bool:
        return car in self._charging

    def put_off(self, car: Hashable, now_minutes: float) -> None:
        """Count its last start from now."""
        self._started[car] = now_minutes

    def forget(self, car: Hashable) -> None:
        self._started.pop(car, None)
        self._charging.discard(car)
