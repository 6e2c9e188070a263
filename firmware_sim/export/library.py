"""The C library: the compiled kernel, its header and its test vectors."""

from firmware_sim.abi import DEFAULT_PREFIX
from firmware_sim.build.toolchain import compile_ir, compile_object
from firmware_sim.targets import HOST, Target

from .archive import static_library
from .shared_object import shared_object
from .sources import VERSION_NUMBER, build_name, render
from .vectors import record_vectors


def library_files(target: Target, prefix: str = DEFAULT_PREFIX) -> dict[str, bytes | str]:
    """By file name: `spmds.h`, `libspmds.a` (`libspmds.so` for the host) and `spmds_vectors.c`.

    Another prefix takes the place of `spmds` in the names of the files, the symbols and the macros.
    """
    name = build_name(prefix)
    objects = {"kernel.o": compile_object(target, f"{name}_"), "version.o": _version_object(target, name)}
    library = f"lib{name}.so" if target == HOST else f"lib{name}.a"
    return {
        f"{name}.h": render("spmds.h", name, target=target),
        library: shared_object(library, objects, f"{name}_") if target == HOST else static_library(objects),
        f"{name}_vectors.c": render("vectors.c", name, vectors=record_vectors()),
    }


def _version_object(target: Target, name: str) -> bytes:
    """An object of its own, so that firmware which never asks for the version pays no flash for it."""
    function = f"define i32 @number() nounwind {{ ret i32 {VERSION_NUMBER} }}"
    return compile_ir(target, f"@{name}_version = alias i32 (), ptr @number\n{function}")
