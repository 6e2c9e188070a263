"""One charger as an FMI 2.0 co-simulation unit: the kernel's C source behind a thin C layer."""

import hashlib
import math
import re
import uuid
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO
from itertools import product

from firmware_sim.abi import DEFAULT_PREFIX, ENTRY_POINTS
from firmware_sim.build.c_source import c_source
from firmware_sim.errors import FirmwareError
from firmware_sim.targets import SOURCE
from spmds_core import MAX_SLOTS

from .shared_object import Platform, shared_object, this_platform, universal
from .sources import build_name, render

DEFAULT_SLOTS = 52
DEFAULT_ROWS = 32
MAX_ROW_VALUES = 250_000
"""FMI 2.0 has no arrays, so each value of each row is a variable of its own."""

_MOST_LISTED = 1024
"""Every first rate depends on every cap, so the lists grow as the square. No list means all that is known."""

PLATFORMS = {
    "linux64": [Platform("linux", "x86_64")],
    "win64": [Platform("win32", "x86_64")],
    "darwin64": [Platform("darwin", "x86_64"), Platform("darwin", "aarch64")],
    "aarch64-linux": [Platform("linux", "aarch64")],
}
"""What each folder of `binaries/` holds."""
_FOLDERS = {"linux": "linux64", "win32": "win64", "darwin": "darwin64"}


@dataclass(frozen=True)
class Variable:
    """A scalar or an array of the unit. Its elements take the value references from `first` on."""

    first: int
    name: str
    kind: str
    causality: str
    shape: tuple[int, ...]
    start: float | None
    description: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def element_names(self) -> list[str]:
        indices = product(*(range(1, length + 1) for length in self.shape))
        return [f"{self.name}[{','.join(map(str, index))}]" if index else self.name for index in indices]


def _variables(slots: int, rows: int) -> list[Variable]:
    """Value references run on through the whole table, whatever a variable's kind."""
    variables, first = [], 0
    for row in (
        ("need", "Real", "parameter", (), 1, "The sum of the rates: grid kWh / (max_kw * hours a slot)"),
        ("max_kw", "Real", "parameter", (), 7, "The charger's full power, in kW"),
        ("rho", "Real", "parameter", (), 0, "The weight of battery wear, in kW^2"),
        ("cap", "Real", "parameter", (slots,), 1, "The highest rate in a slot: 1 plugged in, 0 not"),
        ("alpha", "Real", "input", (), 0.01, "The step size"),
        ("tau", "Real", "input", (), 1, "The shrink factor"),
        ("load", "Real", "input", (slots,), 0, "The broadcast total load, in kW"),
        ("coefficients", "Real", "input", (rows,), 0, "This charger's weight on a row"),
        ("rows", "Real", "input", (rows, slots), 0, "The broadcast rows, by row and slot"),
        ("row_count", "Integer", "input", (), 0, "How many of the rows are in use"),
        ("received", "Boolean", "input", (), 1, "False if the broadcast was lost"),
        ("rate", "Real", "output", (slots,), None, "The schedule, as a share of max_kw"),
        ("status", "Integer", "output", (), None, "The kernel's status from the last step"),
    ):
        variables.append(Variable(first, *row))
        first += variables[-1].size
    return variables


def _folders(platforms: Iterable[str]) -> dict[str, list[Platform]]:
    """The binaries to build: this computer's, and those that are asked for."""
    folders: dict[str, list[Platform]] = {}
    for name in platforms:
        if name not in (*PLATFORMS, "all"):
            raise FirmwareError(f"platforms: {name!r} is not all, or one of {', '.join(PLATFORMS)}")
        folders |= {each: PLATFORMS[each] for each in (_FOLDERS.values() if name == "all" else [name])}
    # FMI 2.0's folders name no processor, so a tool on aarch64 Linux looks in linux64 too.
    here = this_platform()
    if here not in folders.get(_FOLDERS[here.system], []):
        folders[_FOLDERS[here.system]] = [here]
    return folders | {name: [here] for name, held in PLATFORMS.items() if held == [here]}


def fmu_files(
    prefix: str = DEFAULT_PREFIX,
    slots: int = DEFAULT_SLOTS,
    rows: int = DEFAULT_ROWS,
    platforms: Iterable[str] = (),
) -> dict[str, bytes | str]:
    """`spmds.fmu` by its name, with `slots` slots and room for `rows` rows.

    It holds its sources and a binary for this computer, and one for each of `platforms`, which may be `all`.
    """
    name = build_name(prefix)
    if not 1 <= slots <= MAX_SLOTS:
        raise FirmwareError(f"slots: {slots} is not from 1 to {MAX_SLOTS:,}")
    if not 0 <= rows <= MAX_ROW_VALUES // slots:
        raise FirmwareError(f"rows: {rows} is not from 0 to {MAX_ROW_VALUES // slots:,}, with {slots} slots")
    folders = _folders(platforms)

    kernel, variables = c_source(ENTRY_POINTS, f"{name}_", f"{name}.h"), _variables(slots, rows)
    guid = uuid.UUID(bytes=hashlib.sha256((kernel + repr(variables)).encode()).digest()[:16])
    model = {"slots": slots, "rows": rows, "variables": variables, "guid": f"{{{guid}}}"}
    parameters = sum(variable.size for variable in variables if variable.causality == "parameter")
    model["starts_from"] = range(1, parameters + 1) if slots <= _MOST_LISTED else None  # they come first
    unit = render("fmu.c", name, **model)
    sources = {
        f"{name}.h": render("spmds.h", name, target=SOURCE),
        f"{name}.c": kernel,
        f"{name}_fmu.c": unit,
    }
    members: dict[str, bytes | str] = {"modelDescription.xml": render("modelDescription.xml", name, **model)}
    members |= {f"sources/{file}": text for file, text in sources.items()}

    sources["fmi2Functions.h"] = render("fmi2Functions.h", name)
    exported = re.findall(r"(?m)^(?:\w[\w ]*[ *]|UNSUPPORTED\(|NO_STATUS\()(fmi2[A-Z]\w+)[(,]", unit)
    for folder, held in folders.items():
        file = name + held[0].suffix
        built = [shared_object(name, sources, exported, where)[file] for where in held]
        members[f"binaries/{folder}/{file}"] = universal(built) if len(built) > 1 else built[0]
    with zipfile.ZipFile(packed := BytesIO(), "w") as archive:
        for path, content in members.items():
            entry = zipfile.ZipInfo(path)  # undated, so that the same kernel gives the same bytes
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return {f"{name}.fmu": packed.getvalue()}
