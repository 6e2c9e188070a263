"""Prints the kernel's LLVM IR for bare pointers, before any optimisation for the host.

`toolchain` runs this as a process of its own, because numba reads its optimisation level only once.
"""

import sys

from llvmlite import binding as llvm
from numba import types
from numba.core.caching import NullCache

from firmware_sim.abi import BUFFER, ENTRY_POINTS, FLOAT, INT, STATE
from spmds_core.charger import kernel

_POINTER = types.CPointer(types.float32)
_NUMBA_TYPES = {STATE: _POINTER, BUFFER: _POINTER, INT: types.int32, FLOAT: types.float32}


def kernel_module() -> llvm.ModuleRef:
    """Every entry point as `kernel.<name>`, in numba's `(result*, exception*, arguments...)` convention."""
    for entry in ENTRY_POINTS:  # a cache hit has no IR, and unoptimised code must not enter the host's cache
        getattr(kernel, entry.name)._cache = NullCache()
        getattr(kernel, entry.name).targetoptions["no_cpython_wrapper"] = True
    module, symbols = llvm.parse_assembly(""), {}
    for entry in ENTRY_POINTS:
        dispatcher = getattr(kernel, entry.name)
        signature = tuple(_NUMBA_TYPES[kind] for kind in entry.parameters.values())
        dispatcher.compile(signature)
        symbols[entry.name] = dispatcher.overloads[signature].fndesc.mangled_name
        module.link_in(llvm.parse_assembly(dispatcher.inspect_llvm(signature)))
    for name, symbol in symbols.items():
        module.get_function(symbol).name = f"kernel.{name}"
    return module


if __name__ == "__main__":
    sys.stdout.write(str(kernel_module()))
