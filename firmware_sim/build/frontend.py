"""Has numba compile functions for bare pointers, with no optimisation for the host.

That takes a process of its own, because numba reads its optimisation level only once. IR that was optimised
for the host has its SIMD and its 64-bit offsets baked in.
"""

import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from firmware_sim.abi import NUMBA_TYPES, EntryPoint
from firmware_sim.errors import FirmwareError
from firmware_sim.translate.typed import Typed, survey

from .cache import ROOT, cached
from .programs import run_python


class Lowered(NamedTuple):
    ir: str
    """Each function as `kernel.<name>`, in numba's `(result*, exception*, arguments...)` convention."""
    typed: dict[str, Typed]


def lowered(entries: Sequence[EntryPoint]) -> Lowered:
    """The entry points and all that they call."""
    return pickle.loads(cached("lowered", entries, lambda: pickle.dumps(apart(_lower_entries, entries))))


def dispatcher_of(entry: EntryPoint) -> Any:
    return getattr(import_module(f"spmds_core.charger.{entry.module}"), entry.name)


def numba_type(name: str) -> Any:
    """The type that numba prints as `name`, such as `int32` or `float32*`."""
    from numba import types

    return types.CPointer(numba_type(name[:-1])) if name.endswith("*") else getattr(types, name)


def _lower_entries(entries: Sequence[EntryPoint]) -> Lowered:
    kinds = ([NUMBA_TYPES[kind] for kind in entry.parameters.values()] for entry in entries)
    for helper in (helper for entry in entries for helper in entry.kept_apart):
        module, name = helper.split(".")
        dispatcher_of(EntryPoint(name, {}, module)).targetoptions["forceinline"] = False
    return lower(
        {e.name: (dispatcher_of(e), tuple(map(numba_type, k))) for e, k in zip(entries, kinds, strict=True)}
    )


def lower(functions: Mapping[str, tuple[Any, tuple[Any, ...]]]) -> Lowered:
    """Compile each dispatcher for its signature. Call this through `apart`."""
    from llvmlite import binding as llvm

    for dispatcher, _ in functions.values():
        with suppress(AttributeError):  # it only saves time
            dispatcher.targetoptions["no_cpython_wrapper"] = True
    module, typed, symbols = llvm.parse_assembly(""), dict[str, Typed](), {}
    for name, (dispatcher, signature) in functions.items():
        dispatcher.compile(signature)
        own = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
        symbols[name] = next(each.name for each in own.functions if not each.is_declaration)
        module.link_in(own)
        with suppress(AttributeError):  # numba keeps its types to itself; only the C source cannot do without
            survey(dispatcher, signature, typed)
    for name, symbol in symbols.items():
        module.get_function(symbol).name = f"kernel.{name}"
    return Lowered(str(module), typed)


def apart(job: Callable[..., Any], *arguments: Any, **settings: str) -> Any:
    """`job(*arguments)`, in a process whose numba has these `settings`, no optimiser and no cache."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "job")).write_bytes(pickle.dumps(sys.path) + pickle.dumps((job, arguments)))
        environment |= {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_CACHE_DIR": folder, **settings}
        environment["SPMDS_COMPILING_FOR_CHIP"] = "1"
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), environment.get("PYTHONPATH")]))
        run_python(["-c", f"import {__name__} as me; me._serve()", str(path)], "compiling", env=environment)
        answer = pickle.loads(path.read_bytes())
    if isinstance(answer, FirmwareError):
        raise answer
    return answer


def _serve() -> None:
    path = Path(sys.argv[1])
    with path.open("rb") as file:
        sys.path += pickle.load(file)  # a user's function may need their own modules
        job, arguments = pickle.load(file)
    try:
        answer = job(*arguments)
    except FirmwareError as refusal:
        answer = refusal
    path.write_bytes(pickle.dumps(answer))
