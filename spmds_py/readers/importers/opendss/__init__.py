"""Feeders from OpenDSS circuits, which OpenDSS itself compiles and solves."""

import os
from pathlib import Path

from spmds_py.model import Feeder
from spmds_py.model.feeder import DEFAULT_V_MAX_PU, DEFAULT_V_MIN_PU
from spmds_py.readers.importers.equivalent import Options, to_feeder
from spmds_py.readers.text import in_file, read_bytes


def from_opendss(
    master: str | os.PathLike[str],
    *,
    v_min_pu: float = DEFAULT_V_MIN_PU,
    generation: float = 1.0,
    ratings: bool = True,
    source_pu: float | None = None,
    kv: float | None = None,
    v_max_pu: float = DEFAULT_V_MAX_PU,
    balanced: bool = False,
) -> Feeder:
    """The feeder of the circuit that the script `master` builds. The options are `from_pandapower`'s."""
    from .conductors import circuit_of
    from .engine import Script
    from .equivalent import parts_of
    from .neutrals import refer_to_star_points
    from .solved import solved

    with in_file(path := Path(master)):
        read_bytes(path)
        options = Options(v_min_pu, v_max_pu, generation, ratings, source_pu, kv, balanced)
        refer_to_star_points(model := solved(Script.read(path)))
        parts = parts_of(model)
        return to_feeder(parts, options, lambda feeder: circuit_of(model, parts, feeder, options))
