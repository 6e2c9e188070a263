"""The checked description of a run: feeder, fleet, horizon and settings."""

from .feeder import Feeder
from .fleet import Fleet
from .horizon import Horizon
from .scenario import Scenario
from .settings import Faults, Settings

__all__ = ["Faults", "Feeder", "Fleet", "Horizon", "Scenario", "Settings"]
