"""How every function of this package is compiled: no allocator, no exceptions, no GIL."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba import config, njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

# Without numba's runtime (_nrt) a function that allocates does not compile.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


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


@global_compiler_lock
def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return njit(**_OPTIONS, **options)(function)


@cache
def _source_stamp(folder: Path) -> tuple[tuple[int, int], ...]:
    """Of every file that a function in `folder` can call. The grid's code calls none of a charger's."""
    root = Path(__file__).parents[1]
    folders = {folder, root / "compiler"} | (set() if folder.name == "grid" else {root / "charger"})
    stats = (path.stat() for each in sorted(folders) for path in sorted(each.glob("*.py")))
    return tuple((stat.st_mtime_ns, stat.st_size) for stat in stats)


class _PackageCache(FunctionCache):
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
        setattr(dispatcher, method, global_compiler_lock(getattr(dispatcher, method)))
    with suppress(RuntimeError, OSError):  # a read-only install with no home folder has nowhere to cache
        dispatcher._cache = _PackageCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that only compiled code calls."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def reordering(function: Callable[..., Any]) -> Any:
    """A float64 helper whose sums may be reordered into SIMD lanes. Never for a charger's arithmetic.

    It is inlined so that it has one order. Otherwise a process that compiled it would call its own copy, and
    one that read the cache the caller's, which is optimised again.
    """
    return _jit(function, forceinline=True, no_cpython_wrapper=True, fastmath={"reassoc", "nsz"})
