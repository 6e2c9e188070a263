"""The entry points as one C file."""

import re
from collections.abc import Sequence
from enum import Enum
from itertools import groupby
from pathlib import Path

from firmware_sim.abi import DEFAULT_PREFIX, NUMBA_TYPES, EntryPoint
from firmware_sim.translate import Export, translate
from firmware_sim.translate.typed import Typed
from spmds_core import Status, __version__

from .cache import cached
from .frontend import dispatcher_of, lowered


def c_source(entries: Sequence[EntryPoint], prefix: str = DEFAULT_PREFIX, header: str = "") -> str:
    """C that defines `<prefix><name>` for each of `entries`.

    It takes its statuses, handles and version from `header`. With none, it stands alone.
    """

    def make() -> bytes:
        exports = []
        for entry in entries:
            declared = [kind.replace(DEFAULT_PREFIX, prefix) for kind in entry.parameters.values()]
            kinds = [NUMBA_TYPES[kind] for kind in entry.parameters.values()]
            if not header:
                declared = [re.sub(rf"\b{prefix}\w+", "void", kind) for kind in declared]
            exports.append(Export(prefix + entry.name, dispatcher_of(entry), declared, kinds))
        statuses: dict[Enum, str] = {status: prefix.upper() + status.name for status in Status if header}
        code = translate(exports, _typed(entries), statuses)
        if header:
            code += f"\nint32_t {prefix}version(void)\n{{\n    return {prefix.upper()}VERSION_NUMBER;\n}}\n"
        return framed(code, prefix.removesuffix("_"), header).encode()

    return cached("source.c", (entries, prefix, header, __version__), make).decode()


def _typed(entries: Sequence[EntryPoint]) -> dict[str, Typed]:
    """numba's types, from the same compilations as each module's object."""
    found: dict[str, Typed] = {}
    for _, group in groupby(entries, lambda entry: entry.module):
        for name, typed in lowered(tuple(group)).typed.items():
            found.setdefault(name, Typed(typed.file)).include(typed)
    return found


def framed(code: str, name: str, header: str = "") -> str:
    """Translated `code` as a whole file, which refuses the compiler options that would change its results."""
    marks = {
        "NAME": name,
        "VERSION": __version__,
        "HEADER": f'#include "{header}"\n\n' * bool(header),
        "CODE": code,
    }
    return re.sub(r"@(\w+)@", lambda mark: marks[mark[1]], Path(__file__).with_name("frame.c").read_text())
