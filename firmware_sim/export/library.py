"""The C library: the compiled kernel and agent, their header and their test vectors."""

from collections.abc import Mapping

from firmware_sim.abi import (
    AGENT_ENTRY_POINTS,
    ALL_ENTRY_POINTS,
    DEFAULT_PREFIX,
    ENTRY_POINTS,
    PROOF_ENTRY_POINTS,
)
from firmware_sim.build.c_source import c_source
from firmware_sim.build.toolchain import compile_ir, compile_object
from firmware_sim.targets import HOST, SOURCE, Target

from .archive import static_library
from .shared_object import Platform, shared_object, this_platform
from .sources import VERSION_NUMBER, build_name, render
from .vectors import record_vectors
from .wire_vectors import wire_vectors

MANIFESTS = ("CMakeLists.txt", "library.json", "library.properties")
"""What CMake, PlatformIO and Arduino need to take the C source as a library."""


def library_files(
    target: Target, prefix: str = DEFAULT_PREFIX, platform: Platform | None = None
) -> dict[str, bytes | str]:
    """By file name: `spmds.h`, the library and `spmds_vectors.c`.

    The library is `libspmds.a` for a chip, and `spmds.c` with its `MANIFESTS` for `SOURCE`. For the host it
    is a shared one, for this computer or else for `platform`. Another prefix takes the place of `spmds` in
    the names of the files, symbols and macros.
    """
    name = build_name(prefix)
    header = {f"{name}.h": render("spmds.h", name, target=target)}
    if target in (SOURCE, HOST):
        source = {f"{name}.c": c_source(ALL_ENTRY_POINTS, f"{name}_", f"{name}.h")}
    library: Mapping[str, bytes | str]
    if target == SOURCE:
        library = source | {file: render(file, name) for file in MANIFESTS}
    elif target == HOST:
        library = _shared_library(name, header | source, platform or this_platform())
    else:
        library = {f"lib{name}.a": _archive(target, name)}
    return {
        **header,
        **library,
        f"{name}_vectors.c": render(
            "vectors.c", name, vectors=record_vectors(), wire=wire_vectors(f"{name}_")
        ),
    }


def _shared_library(name: str, sources: Mapping[str, str], platform: Platform) -> dict[str, bytes]:
    exported = [f"{name}_{entry.name}" for entry in ALL_ENTRY_POINTS] + [f"{name}_version"]
    return shared_object(name if platform.system == "win32" else f"lib{name}", sources, exported, platform)


def _archive(target: Target, name: str) -> bytes:
    parts = (
        {"spmds.o": ALL_ENTRY_POINTS}
        if target.avr
        else {"kernel.o": ENTRY_POINTS, "proof.o": PROOF_ENTRY_POINTS, "agent.o": AGENT_ENTRY_POINTS}
    )
    objects = {file: compile_object(target, f"{name}_", entries) for file, entries in parts.items()}
    objects["version.o"] = _version_object(target, name)
    return static_library(objects)


def _version_object(target: Target, name: str) -> bytes:
    """An object of its own, so that firmware which never asks for the version pays no flash for it."""
    function = f"define i32 @number() nounwind {{ ret i32 {VERSION_NUMBER} }}"
    return compile_ir(target, f"@{name}_version = alias i32 (), ptr @number\n{function}")
