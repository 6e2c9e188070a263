"""The limits that a proof of overload names, in the scenario's own words."""

from dataclasses import dataclass

import numpy as np

from spmds_py.engine.problem import Problem
from spmds_py.grid.network import Tree
from spmds_py.model import Scenario
from spmds_py.model.checks import Flags


@dataclass(frozen=True)
class Culprit:
    """A limit that takes part in a proof that no schedule exists."""

    cause: str
    """`base load` if that breaks the limit by itself, else `fleet`."""
    limit: str
    """`voltage` at the bus, or the power on the `line` that feeds it."""
    bus: str
    slots: tuple[str, ...]


def culprits(scenario: Scenario, problem: Problem, cause: str, at_fault: Flags) -> list[Culprit]:
    """Name the (rows, slots) that are `at_fault`."""
    labels, tree = np.array(scenario.horizon.labels), problem.network
    assert isinstance(tree, Tree)
    node = np.append(np.arange(tree.nodes), tree.lines)
    return [
        Culprit(
            cause,
            "voltage" if row < tree.nodes else "line",
            scenario.feeder.buses[node[row]],
            tuple(labels[at_fault[row]].tolist()),
        )
        for row in np.flatnonzero(at_fault.any(1))
    ]
