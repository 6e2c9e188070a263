"""Where cars go when no file says."""

import numpy as np
from numpy.typing import NDArray

from spmds_py.model import Feeder
from spmds_py.model.checks import Floats, naming
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.section import Section

Nodes = NDArray[np.intp]


def seeded(section: Section) -> np.random.Generator:
    return np.random.default_rng(section.whole("seed", 0, 0, 2**63 - 1))


def load_buses(section: Section, feeder: Feeder, base_kw: Floats) -> tuple[Nodes, Floats]:
    """The nodes that may take cars, and each one's load: the section's `buses`, or all that draw power."""
    load_kw = np.where(feeder.gross_kva.real > 0, feeder.gross_kva.real, base_kw.max(1))
    if "buses" in section:
        finder, names = BusFinder(feeder), section.several("buses", None)
        with naming("fleet buses"):
            nodes = np.unique([finder.node(str(bus)) for bus in names])
        return nodes, np.maximum(load_kw[nodes], 0)
    nodes = np.flatnonzero(load_kw > 0)
    if not nodes.size:
        raise section.error("buses", "no bus of the feeder has a load, so list the buses that take cars")
    return nodes, load_kw[nodes]


def scatter(count: int, nodes: Nodes, load_kw: Floats, random: np.random.Generator) -> Nodes:
    """A node for each of `count` cars, with chances in proportion to load; even ones if a node has none."""
    return random.choice(nodes, count, p=load_kw / load_kw.sum() if load_kw.all() else None)
