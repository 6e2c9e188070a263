"""Feeders from pandapower nets, which pandapower itself solves."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Any

from spmds_py.errors import InputError, import_extra
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_NODES, at_most
from spmds_py.model.feeder import DEFAULT_V_MAX_PU, DEFAULT_V_MIN_PU
from spmds_py.readers.importers.equivalent import Options, to_feeder
from spmds_py.readers.text import FileError, decode, in_file, read_bytes

from .equivalent import parts_of
from .flow import quietly, run


def from_pandapower(
    net: Any,
    *,
    v_min_pu: float = DEFAULT_V_MIN_PU,
    generation: float = 1.0,
    ratings: bool = True,
    source_pu: float | None = None,
    kv: float | None = None,
    v_max_pu: float = DEFAULT_V_MAX_PU,
    balanced: bool = False,
) -> Feeder:
    """The feeder of a pandapower net, or of the path of its JSON. The net is left as it is.

    The feeder's arrays are a balanced single-phase equivalent. It also keeps the whole model, on which
    schedules are made and checked, unless `balanced` asks for the equivalent alone.

    `generation` scales every generator. Without `ratings` no line has a limit. `source_pu` replaces the
    external grid's voltage, and `kv` is the level that impedances are referred to.
    """
    pandapower = import_extra("pandapower", "pandapower")
    options = Options(v_min_pu, v_max_pu, generation, ratings, source_pu, kv, balanced)
    if isinstance(net, str | os.PathLike):
        with in_file(path := Path(net)):
            return _feeder(_read(pandapower, path), options)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"expected a pandapower net or the path of its JSON, not a {type(net).__name__}")
    return _feeder(deepcopy(net), options)


def _read(pandapower: Any, path: Path) -> Any:
    text, _ = decode(path, read_bytes(path))
    with quietly("pandapower cannot read it"):
        net = pandapower.from_json_string(text, convert=True)
    if not isinstance(net, pandapower.pandapowerNet) or not hasattr(net.bus, "columns"):
        raise FileError(f"{path}: this is not a net saved by pandapower's to_json")
    return net


def _feeder(net: Any, options: Options) -> Feeder:
    from .conductors import circuit_of

    at_most("buses", len(net.bus), MAX_NODES)
    with quietly("pandapower's own power flow fails on this net"):
        run(net, three_phase=False)
    parts, names = parts_of(net)
    return to_feeder(parts, options, lambda feeder: circuit_of(net, names, parts, feeder, options))
