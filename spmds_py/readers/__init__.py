"""Files and other tools' models, read into the checked classes of `spmds_py.model`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .scenario import load

if TYPE_CHECKING:
    from .opendss import from_opendss
    from .pandapower import from_pandapower

__all__ = ["from_opendss", "from_pandapower", "load"]


def __getattr__(name: str) -> Any:
    """The importers load on first use, so that a run from tables does not pay for them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{name.removeprefix('from_')}", __name__), name)
