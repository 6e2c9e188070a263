"""What one charger pays in memory and work under each layout. See docs/profiling.md."""

from firmware_sim.layouts import buffer_bytes

from .figures import LayoutCost, Profile
from .profiler import profile, profile_sizes
from .table import cost_table

__all__ = ["LayoutCost", "Profile", "buffer_bytes", "cost_table", "profile", "profile_sizes"]
