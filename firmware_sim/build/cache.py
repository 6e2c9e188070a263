"""Keeps builds in memory and on disk, for as long as the source and the tools stay the same."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from firmware_sim.files import cache_folder, write_whole

ROOT = Path(__file__).parents[2]
_SOURCES = (
    "spmds_core/compiler/*.py",
    "spmds_core/charger/*.py",
    "firmware_sim/abi.py",
    "firmware_sim/build/*.*",
    "firmware_sim/translate/*.*",
)
_made: dict[str, bytes] = {}


@cache
def _source_digest() -> bytes:
    paths = [path for pattern in _SOURCES for path in sorted(ROOT.glob(pattern))]
    tools = f"{version('numba')} {version('llvmlite')} {sys.version_info[:2]}"
    return hashlib.sha256(b"\0".join([tools.encode(), *(path.read_bytes() for path in paths)])).digest()


def cached(name: str, key: object, make: Callable[[], bytes]) -> bytes:
    """`make()`, kept under the source, the versions of numba and Python, and `repr(key)`."""
    name = f"{hashlib.sha256(_source_digest() + repr(key).encode()).hexdigest()[:24]}-{name}"
    if name in _made:
        return _made[name]
    folder = cache_folder("firmware")
    if folder:
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():  # else it is damaged: make it again
                return _made.setdefault(name, stored[32:])
    content = _made[name] = make()
    if folder:
        with suppress(OSError):
            write_whole(folder, {name: hashlib.sha256(content).digest() + content})
    return content
