"""One slot of a plan, rounded to steps that chargers accept, with the total kept and no limit passed.

1. Every car starts on the step at or under its plan.
2. The cars are taken in the tree's order, and each hands its rounding error to the next, going up a step when
   half of one is owed. A subtree is a run of that order, so the error on every line stays near one step.
3. Room that is left on a binding limit is lost for good, so the cars that weigh most on it fill it up.
4. What the limits turned away is offered to the other cars, to keep the total.

A car that was rounded down has more in its next plan, which brings its turn nearer.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spmds_py.grid.network import Tree
from spmds_py.model.checks import Floats, Indices

_ON_A_STEP = 1e-4  # of a car's highest power: a plan this close to a step means that step
_HEAVY = 0.5  # of the largest weight that any car has on a limit


def effect_of(kw: Floats, node: Indices, tree: Tree) -> Floats:
    """What the cars' `kw` takes from each limit."""
    return tree.apply(np.bincount(node, kw, tree.nodes).astype(float)[:, None])[:, 0]


def round_to_steps(
    plan_kw: Floats,
    steps_kw: Sequence[Floats],
    node: Indices,
    tree: Tree,
    room: Floats,
    binding: NDArray[np.intp],
) -> list[int]:
    """Which of its `steps_kw`, which rise from zero, each car takes. Their effect stays within `room`."""
    near = _ON_A_STEP * np.array([steps[-1] for steps in steps_kw])
    lower = [int(s.searchsorted(kw, "right")) - 1 for s, kw in zip(steps_kw, plan_kw + near, strict=True)]
    while (slack := room - effect_of(_power(steps_kw, lower), node, tree)).min() < 0:
        # The plan itself passes a limit, as one that ran out of rounds may. The heaviest cars come down.
        row = slack.argmin()
        weight = tree.rows(np.array([row], np.int32))[node, 0]
        for car in np.argsort(-weight, kind="stable"):
            if slack[row] < 0 and lower[car] and weight[car]:
                lower[car] -= 1
                slack[row] += weight[car] * (steps_kw[car][lower[car] + 1] - steps_kw[car][lower[car]])

    place = np.zeros(tree.nodes)
    place[tree.order] = np.arange(1, tree.nodes)
    watched = binding.tolist()  # few rows matter, so any other is looked at only once it has been passed
    while True:
        weights = tree.rows(np.array(watched, np.int32))[node]
        cars = _Climb(plan_kw, steps_kw, lower, weights, slack[watched])
        cars.diffuse(place[node], near)
        cars.fill(len(binding))
        cars.make_up_total(near)
        over = effect_of(_power(steps_kw, cars.step), node, tree) - room
        over[watched] = 0
        if over.max() <= 0:
            return cars.step
        watched.append(int(over.argmax()))


def _power(steps_kw: Sequence[Floats], chosen: Sequence[int]) -> Floats:
    return np.array([steps[i] for steps, i in zip(steps_kw, chosen, strict=True)])


class _Climb:
    """Cars going up their steps. 1 kW of a car takes its row of `weights` from `slack`."""

    def __init__(
        self, plan_kw: Floats, steps_kw: Sequence[Floats], step: list[int], weights: Floats, slack: Floats
    ) -> None:
        self.step = step.copy()
        self._steps_kw, self._weights, self._slack = steps_kw, weights, slack
        self._owed_kw = plan_kw - _power(steps_kw, step)
        self._rise_kw = np.array([self._next_rise(car) for car in range(len(step))])

    def _next_rise(self, car: int) -> float:
        steps, step = self._steps_kw[car], self.step[car]
        return steps[step + 1] - steps[step] if step + 1 < len(steps) else np.inf

    def _go_up(self, car: int) -> float:
        """Returns the power that this added: none at the top step, or if it would pass a limit."""
        rise = self._rise_kw[car]
        if rise == np.inf or ((left := self._slack - rise * self._weights[car]) < 0).any():
            return 0.0
        self._slack = left
        self.step[car] += 1
        self._owed_kw[car] -= rise
        self._rise_kw[car] = self._next_rise(car)
        return rise

    def _in_turn(self, cars: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those nearest to their next step first."""
        return cars[np.argsort(-self._owed_kw[cars] / self._rise_kw[cars], kind="stable")]

    def diffuse(self, place: Floats, near: Floats) -> None:
        cars, carried_kw = self._in_turn(np.flatnonzero(self._owed_kw > near)), 0.0
        # Each car's room is kept for it until its turn, or the last ones would find none.
        self._slack = self._slack - self._owed_kw[cars] @ self._weights[cars]
        for car in cars[np.argsort(place[cars], kind="stable")]:
            carried_kw += self._owed_kw[car]
            self._slack += self._owed_kw[car] * self._weights[car]
            if carried_kw >= self._rise_kw[car] / 2:
                carried_kw -= self._go_up(car)

    def fill(self, rows: int) -> None:
        """Fill the first `rows` limits, always the emptiest: a full one stops every car that weighs on it."""
        heaviest = self._weights[:, :rows].max(0)
        open_rows = np.flatnonzero(heaviest).tolist()
        while open_rows:
            row = max(open_rows, key=lambda row: self._slack[row] / heaviest[row])
            cars = np.flatnonzero(self._weights[:, row] > _HEAVY * heaviest[row])
            if not any(map(self._go_up, self._in_turn(cars))):
                open_rows.remove(row)

    def make_up_total(self, near: Floats) -> None:
        owed_kw = self._owed_kw.sum()
        for car in self._in_turn(np.flatnonzero(self._owed_kw > near)):
            if owed_kw >= self._rise_kw[car] / 2:
                owed_kw -= self._go_up(car)
