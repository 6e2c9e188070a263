"""From lines in any order and direction to a tree that is rooted at the source."""

import numpy as np

from spmds_py.errors import InputError, RowError

from .checks import Indices


def is_tree(parent: Indices, order: Indices) -> bool:
    """The compiled sweeps index by these two without a check."""
    nodes = len(parent)
    if not np.array_equal(np.sort(order), np.arange(1, nodes)) or parent.min() < 0 or parent.max() >= nodes:
        return False
    place = np.argsort(np.r_[0, order])
    return bool((place[parent[1:]] < place[1:]).all())


def refuse_loops_and_islands(starts: list[str], ends: list[str]) -> None:
    leader = {bus: bus for bus in starts + ends}

    def find(bus: str) -> str:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if find(start) == find(end):
            cause = f"the line from {start!r} to {end!r} closes a loop; the feeder must be radial"
            raise RowError("feeder", row, "to_bus", cause)
        leader[find(end)] = find(start)
    if len(leader) > len(ends) + 1:
        parts = [find(bus) for bus in starts]
        names, sizes = np.unique(parts, return_counts=True)
        main = parts.index(names[sizes.argmax()])
        row = next(row for row, part in enumerate(parts) if part != parts[main])
        cause = f"buses {starts[row]!r} and {ends[row]!r} are on an island, with no path to {starts[main]!r}"
        raise RowError("feeder", row, "from_bus", cause)


def find_source(starts: list[str], ends: list[str]) -> tuple[str, tuple[str, ...]]:
    """The bus that no line leads to. Reversed rows make several: then the first row must settle it.

    Reversing the source's own row makes its neighbour look like a source of several lines, hence that note.
    """
    fed = set(ends)
    unfed = [bus for bus in dict.fromkeys(starts) if bus not in fed]
    if len(unfed) == 1:
        note = f"Took bus {unfed[0]!r}, which no line leads to, as the source."
        return unfed[0], (note,) if starts.count(unfed[0]) > 1 else ()
    if unfed[0] == starts[0]:
        return unfed[0], (f"Took bus {unfed[0]!r}, where the first line starts, as the source.",)
    some = ", ".join(map(repr, unfed[:5]))
    raise InputError(
        f"feeder source: it could be any bus that no line leads to ({some}); name it with `source`"
    )


def grow_tree(starts: list[str], ends: list[str], source: str) -> tuple[tuple[str, ...], Indices, Indices]:
    touching: dict[str, list[tuple[int, str]]] = {}
    for node, (start, end) in enumerate(zip(starts, ends, strict=True), 1):
        touching.setdefault(start, []).append((node, end))
        touching.setdefault(end, []).append((node, start))
    buses, parent = [source] * (len(ends) + 1), [0] * (len(ends) + 1)
    order, waiting = [], [0]
    while waiting:
        near = waiting.pop()
        order.append(near)
        for node, bus in reversed(touching[buses[near]]):
            if node != near:
                buses[node], parent[node] = bus, near
                waiting.append(node)
    return tuple(buses), np.array(parent, np.int32), np.array(order[1:], np.int32)
