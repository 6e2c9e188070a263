"""Files and other tools' models, read into the checked classes of `spmds_py.model`."""

from .scenario import load

__all__ = ["load"]
