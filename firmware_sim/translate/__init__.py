"""From a charger's numba source to C that a person can review. What it cannot translate, it refuses.

numba does all integer arithmetic in 64 bits, which a small chip cannot afford, and C's `int` may have only
16. So the translator follows the range of every integer, and gives each the narrowest type that provably
holds it. Where a sum may wrap, it is done in unsigned arithmetic. The C therefore has numba's meaning for
every input. `docs/architecture.md` lists the subset.
"""

from .function import Export
from .program import translate

__all__ = ["Export", "translate"]
