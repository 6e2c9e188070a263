"""The kernel as files for other people's builds: a C library with its header and test vectors, or an FMU."""

from .fmu import fmu_files
from .library import library_files

__all__ = ["fmu_files", "library_files"]
