"""The branches of a balanced equivalent, and how they are made into a tree.

Impedances here are in per unit of 1 MVA, which is ohms over kV squared on every voltage level.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

from spmds_py.errors import InputError

JOINED = "(sources)"
"""The root of a tree that has several sources."""


@dataclass(frozen=True)
class Branch:
    name: str
    start: str
    end: str
    impedance: complex = 0
    ratio: float | None = None
    """A transformer's, at `start` and before the impedance."""
    rating_kva: float = inf
    is_switch: bool = False

    def seen_from(self, bus: str) -> "Branch":
        if bus == self.start:
            return self
        impedance, ratio = self.impedance / (self.ratio or 1) ** 2, self.ratio and 1 / self.ratio
        return replace(self, start=self.end, end=self.start, impedance=impedance, ratio=ratio)


def merged(group: list[Branch]) -> Branch:
    """One branch for several between the same two buses."""
    group = [branch.seen_from(group[0].start) for branch in group]
    admittances = [1 / (branch.impedance or 1e-12) for branch in group]
    total = sum(admittances)
    ratios = [(b.ratio, abs(y)) for b, y in zip(group, admittances, strict=True) if b.ratio]
    return replace(
        group[0],
        impedance=1 / total,
        ratio=sum(ratio * weight for ratio, weight in ratios) / sum(weight for _, weight in ratios)
        if ratios
        else None,
        rating_kva=min(b.rating_kva * abs(total / y) for b, y in zip(group, admittances, strict=True)),
    )


def without_loops(branches: list[Branch]) -> list[Branch]:
    """All of them, less the one of highest impedance in each loop."""
    leader: dict[str, str] = {}

    def find(bus: str) -> str:
        while leader.setdefault(bus, bus) != bus:
            leader[bus] = bus = leader[leader[bus]]
        return bus

    closing = set()
    for branch in sorted(branches, key=lambda branch: abs(branch.impedance) * (branch.start != JOINED)):
        near, far = find(branch.start), find(branch.end)
        leader[far] = near
        if near == far:
            closing.add(branch)
    return [branch for branch in branches if branch not in closing]


def grown_from(root: str, branches: Iterable[Branch]) -> list[Branch]:
    """The branches that `root` reaches, depth first, each pointing away from it."""
    touching: dict[str, list[Branch]] = {}
    for branch in branches:
        for bus in (branch.start, branch.end):
            touching.setdefault(bus, []).append(branch)
    feeding: dict[str, Branch] = {}
    waiting = [branch.seen_from(root) for branch in reversed(touching.get(root, []))]
    while waiting:
        branch = waiting.pop()
        if branch.end in feeding or branch.end == root:
            raise InputError(_loop(branch, feeding))
        feeding[branch.end] = branch
        onward = (other.seen_from(branch.end) for other in reversed(touching[branch.end]))
        waiting += [other for other in onward if other.end != branch.start]
    if not feeding:
        raise InputError(f"no line in service leaves the source bus {root!r}")
    return list(feeding.values())


def _loop(closing: Branch, feeding: dict[str, Branch]) -> str:
    loop = [closing]
    while loop[-1].start != closing.end:  # depth first, so the closing branch ends at one of its ancestors
        loop.append(feeding[loop[-1].start])
    real = [branch for branch in loop if JOINED not in (branch.start, branch.end)]
    culprit = next((branch for branch in real if branch.is_switch), (real or loop)[0])
    others = [branch.name for branch in loop if branch is not culprit]
    return (
        f"the network is meshed: {culprit.name}, from {culprit.start!r} to {culprit.end!r}, closes a "
        f"loop with {', '.join(others[:8])}{', ...' * (len(others) > 8)}. "
        "Open one of them, or do not ask for balanced = true"
    )
