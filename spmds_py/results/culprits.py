"""The limits that a proof of overload names, in the scenario's own words."""

from dataclasses import dataclass

import numpy as np

from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Indices


@dataclass(frozen=True)
class Culprit:
    """A limit that takes part in a proof that no schedule exists."""

    cause: str
    """`base load` if that breaks the limit by itself, else `fleet`."""
    limit: str
    """`voltage` at the bus, or the power on the `line` that feeds it."""
    bus: str
    slots: tuple[str, ...]


def culprits(scenario: Scenario, cause: str, node: Indices, is_line: Flags, at_fault: Flags) -> list[Culprit]:
    """Name the (rows, slots) that are `at_fault`, given each row's node and kind. One a bus."""
    labels, slots = np.array(scenario.horizon.labels), dict[tuple[bool, int], Flags]()
    for row in np.flatnonzero(at_fault.any(1)):
        key = bool(is_line[row]), int(node[row])
        slots[key] = at_fault[row] | slots.get(key, False)
    return [
        Culprit(cause, "line" if line else "voltage", scenario.feeder.buses[at], tuple(labels[own].tolist()))
        for (line, at), own in slots.items()
    ]
