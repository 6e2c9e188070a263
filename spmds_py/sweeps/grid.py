"""The points of a sweep. All input is checked here, before any point runs."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from itertools import product

import numpy as np

from firmware_sim.targets import find_board
from spmds_py.errors import InputError
from spmds_py.model import Scenario
from spmds_py.model.checks import unchecked
from spmds_py.solving.methods import COORDINATORS

from . import MAX_POINTS

HOST = "host"
_JOURNAL_FORMAT = b"0.1.0"
"""The release that set it. Change it only if a stored row would mean something else."""
_LAST_IN_FORMAT_1 = {
    "Scenario": "name",
    "Feeder": "notes",
    "Fleet": "notes",
    "Settings": "epsilon",
    "Faults": "seed",
}
"""A later field counts only where it is not at its default, so that older journals keep their keys."""


@dataclass(frozen=True)
class Point:
    """One row's place in the grid. `None` stands where an axis has no effect."""

    scenario: str
    method: str
    groups: int | None
    """`None` also for SPMDS with the scenario's own grouping."""
    mcu: str | None
    loss: float | None
    seed: int | None
    emulated: bool
    """Whether every update runs as the chip's machine code, and not only the counted sample."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        return scenario.with_options(
            method=self.method, groups=self.groups, loss=self.loss, seed=self.seed, threads=1
        )


@dataclass(frozen=True)
class Axes:
    """An empty axis leaves each scenario's own value."""

    methods: Sequence[str] = ()
    groups: Sequence[int] = ()
    mcus: Sequence[str] = ()
    losses: Sequence[float] = ()
    seeds: Sequence[int] = ()
    emulate: bool = False


def grid(scenarios: Mapping[str, Scenario], axes: Axes) -> dict[str, Point]:
    """The points in the table's order, each under a key that changes whenever its row could."""
    for mcu in axes.mcus:
        if mcu != HOST:
            find_board(mcu)
    points: dict[str, Point] = {}
    for name, scenario in scenarios.items():
        for option, values in (("groups", axes.groups), ("loss", axes.losses), ("seed", axes.seeds)):
            for value in values:
                scenario.with_options(**{option: value})
        data = fingerprint(with_notes(scenario, (), ()))
        for point in _points(name, scenario, axes):
            points[fingerprint((data, point))] = point
            if len(points) > MAX_POINTS:
                raise InputError(f"the sweep has more than {MAX_POINTS:,} points, which is the limit")
    return points


def _points(name: str, scenario: Scenario, axes: Axes) -> Iterator[Point]:
    own = scenario.faults
    for method in axes.methods or [scenario.settings.method]:
        if method not in COORDINATORS:
            yield Point(name, method, None, None, None, None, False)
            continue
        groups: Sequence[int | None] = axes.groups if method == "spmds" and axes.groups else [None]
        for count, mcu, loss in product(groups, axes.mcus or [HOST], axes.losses or [own.loss]):
            # Host and chip give the same bits, so the chip changes a run only by missing a deadline.
            emulated = mcu != HOST and (axes.emulate or own.deadline_ms is not None)
            random = scenario.with_options(loss=loss).faults.simulated
            seeds: Sequence[int | None] = (axes.seeds or [own.seed]) if random else [None]
            yield from (Point(name, method, count, mcu, float(loss), seed, emulated) for seed in seeds)


def with_notes(scenario: Scenario, on_feeder: tuple[str, ...], on_fleet: tuple[str, ...]) -> Scenario:
    feeder, fleet = unchecked(scenario.feeder, notes=on_feeder), unchecked(scenario.fleet, notes=on_fleet)
    return unchecked(scenario, feeder=feeder, fleet=fleet)


def fingerprint(value: object) -> str:
    """A digest of all the data in `value`."""
    digest = hashlib.sha256(_JOURNAL_FORMAT)
    for piece in _contents(value):
        digest.update(piece)
    return digest.hexdigest()[:32]


def _contents(value: object) -> Iterator[bytes | memoryview]:
    if is_dataclass(value):
        later = False
        for field in fields(value):
            content = getattr(value, field.name)
            if not later or (field.compare and (isinstance(content, np.ndarray) or content != field.default)):
                yield from _contents(content)
            later |= field.name == _LAST_IN_FORMAT_1.get(type(value).__name__)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        yield np.ascontiguousarray(value).data
    else:
        yield repr(value).encode()
