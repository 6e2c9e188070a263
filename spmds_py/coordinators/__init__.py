"""Coordinators turn uploads into the next broadcast. A new method is one file and one row here."""

from collections.abc import Callable

from spmds_py.model import Scenario
from spmds_py.problem import Problem

from .active import ActiveCoordinator
from .base import Coordinator
from .paper import PaperCoordinator

COORDINATORS: dict[str, Callable[[Problem, Scenario], Coordinator]] = {
    "active": ActiveCoordinator,
    "spmds": PaperCoordinator,
    "spds": PaperCoordinator,
    "rpds": PaperCoordinator,
}
