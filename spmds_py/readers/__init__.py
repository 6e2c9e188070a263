"""Files and other tools' models, read into the checked classes of `spmds_py.model`."""

from .opendss import from_opendss
from .pandapower import from_pandapower
from .scenario import built_in_names, load

__all__ = ["built_in_names", "from_opendss", "from_pandapower", "load"]
