"""Files and other tools' models, read into the checked classes of `spmds_py.model`."""

from .scenario import built_in_names, load

__all__ = ["built_in_names", "load"]
