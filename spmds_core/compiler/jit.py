"""How every function of this package is compiled: no allocator, no exceptions, no GIL.

numba's private parts make it start sooner and check more. Where a release lacks one, public ones do.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba import config, njit
from numba.core import event


def _private(module: str, name: str, fallback: Any) -> Any:
    try:
        return getattr(import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        return fallback


_locked = _private("compiler_lock", "global_compiler_lock", lambda function: function)
_FunctionCache: Any = _private("caching", "FunctionCache", object)


def options(**wanted: Any) -> dict[str, Any]:
    """`wanted`, and those undocumented options of `njit` that this numba has."""
    # Without numba's runtime (_nrt) a function that allocates does not compile.
    known, extra = _private("cpu", "CPUTargetOptions", None), {"_nrt": False, "no_cfunc_wrapper": True}
    if wanted.get("forceinline"):
        extra["no_cpython_wrapper"] = True
    return wanted | {name: value for name, value in extra.items() if hasattr(known, name)}


class _CompileRegardless(event.Listener):
    """Lifts `NUMBA_DISABLE_JIT` while the compiler's lock is held.

    The kernels have no meaning as Python, so they stay compiled while a user steps through their own code.
    """

    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        config.DISABLE_JIT = False

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        config.DISABLE_JIT = self.depth == 0


if config.DISABLE_JIT:
    event.register("numba:compiler_lock", _CompileRegardless())


@_locked
def _jit(function: Callable[..., Any], **wanted: Any) -> Any:
    return njit(**options(error_model="numpy", **wanted))(function)


@cache
def _source_stamp(folder: Path) -> tuple[tuple[int, int], ...]:
    """Of every file that a function in `folder` can call. The grid's code calls none of a charger's."""
    root = Path(__file__).parents[1]
    folders = {folder, root / "compiler"} | (set() if folder.name == "grid" else {root / "charger"})
    stats = (path.stat() for each in sorted(folders) for path in sorted(each.glob("*.py")))
    return tuple((stat.st_mtime_ns, stat.st_size) for stat in stats)


class _PackageCache(_FunctionCache):
    """numba's disk cache, made stale by a change to a callee's file too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_stamp(Path(function.__code__.co_filename).parent)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # numba would first import all its typing and lowering tables, SciPy's too. Machine code needs none.
        try:
            return self._load_overload(signature, target_context)
        except (OSError, EOFError, UnpicklingError):
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, no more
            super().save_overload(signature, result)


def compiled(function: Callable[..., Any]) -> Any:
    """An entry point: callable from Python or from numba, and cached on disk where that is possible."""
    dispatcher = _jit(function, nogil=True)
    # A first call also types its arguments and looks for plug-ins. The lock marks that as compiling.
    for method in ("typeof_pyval", "_compile_for_args"):
        with suppress(AttributeError):
            setattr(dispatcher, method, _locked(getattr(dispatcher, method)))
    with suppress(RuntimeError, OSError):  # a read-only install with no home folder has nowhere to cache
        if hasattr(_FunctionCache, "_load_overload") and hasattr(dispatcher, "_cache"):
            with suppress(AttributeError, TypeError):
                dispatcher._cache = _PackageCache(function)
                return dispatcher
        return _jit(
            function, nogil=True, cache=True
        )  # an upgrade makes this stale, but a callee's edit does not
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that only compiled code calls."""
    return _jit(function, forceinline=True)


def reordering(function: Callable[..., Any]) -> Any:
    """A float64 helper whose sums may be reordered into SIMD lanes. Never for a charger's arithmetic.

    It is inlined so that it has one order. Otherwise a process that compiled it would call its own copy, and
    one that read the cache the caller's, which is optimised again.
    """
    return _jit(function, forceinline=True, fastmath={"reassoc", "nsz"})
