"""The C library: the compiled kernel and agent, their header and their test vectors."""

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
from .shared_object import shared_object
from .sources import VERSION_NUMBER, build_name, render
from .vectors import record_vectors
from .wire_vectors import wire_vectors

MANIFESTS = ("CMakeLists.txt", "library.json", "library.properties")
"""What CMake, PlatformIO and Arduino need to take the C source as a library."""


def library_files(target: Target, prefix: str = DEFAULT_PREFIX) -> dict[str, bytes | str]:
    """By file name: `spmds.h`, the library and `spmds_vectors.c`.

    The library is `libspmds.a` for a chip, a shared one for the host, and `spmds.c` with its `MANIFESTS` for
    `SOURCE`. Another prefix takes the place of `spmds` in the names of the files, symbols and macros.
    """
    name = build_name(prefix)
    return {
        f"{name}.h": render("spmds.h", name, target=target),
        **_library(target, name),
        f"{name}_vectors.c": render(
            "vectors.c", name, vectors=record_vectors(), wire=wire_vectors(f"{name}_")
        ),
    }


def _library(target: Target, name: str) -> dict[str, bytes | str]:
    if target == SOURCE:
        manifests = {file: render(file, name) for file in MANIFESTS}
        return {f"{name}.c": c_source(ALL_ENTRY_POINTS, f"{name}_", f"{name}.h"), **manifests}
    parts = (
        {"spmds.o": ALL_ENTRY_POINTS}
        if target.avr
        else {"kernel.o": ENTRY_POINTS, "proof.o": PROOF_ENTRY_POINTS, "agent.o": AGENT_ENTRY_POINTS}
    )
    objects = {file: compile_object(target, f"{name}_", entries) for file, entries in parts.items()}
    objects["version.o"] = _version_object(target, name)
    if target == HOST:
        return {f"lib{name}.so": shared_object(f"lib{name}.so", objects, f"{name}_")}
    return {f"lib{name}.a": static_library(objects)}


def _version_object(target: Target, name: str) -> bytes:
    """An object of its own, so that firmware which never asks for the version pays no flash for it."""
    function = f"define i32 @number() nounwind {{ ret i32 {VERSION_NUMBER} }}"
    return compile_ir(target, f"@{name}_version = alias i32 (), ptr @number\n{function}")
