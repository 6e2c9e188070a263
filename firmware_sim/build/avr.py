"""Building for an 8-bit AVR. avr-gcc compiles the C source: LLVM's code for this core is far larger."""

import shutil
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from firmware_sim.abi import EntryPoint
from firmware_sim.errors import FirmwareError
from firmware_sim.targets import Target

from .c_source import c_source
from .cache import cached
from .programs import make, run

DATA_START = 0x100
DATA_ORIGIN = 0x80_0000 + DATA_START
"""Where variables start, as the core and as an ELF file have it."""
_OPTIONS = ("-std=c99", "-Os", "-ffunction-sections", "-mcall-prologues")


def _avr_gcc(target: Target) -> list[str]:
    if not (found := shutil.which("avr-gcc")):
        raise FirmwareError(
            f"{target.name} needs avr-gcc on the PATH (on Debian, gcc-avr and avr-libc). "
            "`spmds build --target c` gives the source, which needs no compiler here"
        )
    return [found, f"-mmcu={target.cpu}"]


@cache
def _version(program: str) -> bytes:
    return run([program, "--version"], "asking avr-gcc for its version")


def toolchain_version(target: Target) -> bytes:
    return _version(_avr_gcc(target)[0])


def compile_c(target: Target, text: str) -> bytes:
    command = [*_avr_gcc(target), *_OPTIONS, "-c", "source.c"]
    key = target, toolchain_version(target), text
    return cached(
        "avr.o", key, lambda: make("out.o", command, {"source.c": text}, f"compiling for {target.name}")
    )


def compile_entries(target: Target, prefix: str, entries: Sequence[EntryPoint]) -> bytes:
    _avr_gcc(target)  # before the slow part
    return compile_c(target, c_source(entries, prefix))


def link(
    target: Target, arguments: Sequence[str], keep: Sequence[str], files: Mapping[str, bytes | str]
) -> bytes:
    """An ELF file of what `keep` reaches, with avr-libc's float32 helpers and no start-up code."""
    doubles = compile_c(target, Path(__file__).with_name("avr_doubles.c").read_text())
    command = [*_avr_gcc(target), "-nostartfiles", "-Wl,--gc-sections", *(f"-Wl,-u,{name}" for name in keep)]
    return make(
        "out.elf",
        [*command, *arguments, "doubles.o", "-lm"],
        {**files, "doubles.o": doubles},
        f"linking for {target.name}",
    )
