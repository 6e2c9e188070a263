"""Files and other tools' models, read into the checked classes of `spmds_py.model`."""

from os import PathLike

from spmds_py.model import Scenario

from .scenario import load

__all__ = ["as_scenario", "load"]


def as_scenario(source: Scenario | str | PathLike[str]) -> Scenario:
    return source if isinstance(source, Scenario) else load(source)
