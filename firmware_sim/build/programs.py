"""Finding and running other people's compilers."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from firmware_sim.errors import FirmwareError, how_to_install
from firmware_sim.files import cache_folder, write_whole

_PYTHON = (sys.executable, "-P")  # -P keeps the user's working folder off the import path


def run(command: Sequence[str], doing: str, **options: Any) -> bytes:
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        raise FirmwareError(f"{doing} failed:\n{done.stderr.decode(errors='replace')[-2000:]}".strip())
    return done.stdout


def run_python(arguments: Sequence[str], doing: str, **options: Any) -> bytes:
    return run([*_PYTHON, *arguments], doing, **options)


def make(output: str, command: Sequence[str], inputs: Mapping[str, bytes | str], doing: str) -> bytes:
    """The file `output` from a compiler's `command`, which is run in a new folder that holds `inputs`."""
    return make_all([output], command, inputs, doing)[output]


def make_all(
    outputs: Sequence[str], command: Sequence[str], inputs: Mapping[str, bytes | str], doing: str
) -> dict[str, bytes]:
    """The same for a command that writes more files beside the first."""
    with tempfile.TemporaryDirectory() as folder:
        write_whole(Path(folder), inputs)
        # zig's caches go where they can be written even with no home folder.
        caches = {"ZIG_GLOBAL_CACHE_DIR": str(cache_folder("zig") or folder), "ZIG_LOCAL_CACHE_DIR": folder}
        run([*command, "-o", outputs[0]], doing, cwd=folder, env=os.environ | caches)
        if missing := [name for name in outputs if not Path(folder, name).exists()]:
            raise FirmwareError(f"{doing} failed: it did not write {missing[0]}")
        return {name: Path(folder, name).read_bytes() for name in outputs}


def zig(needed_by: str) -> list[str]:
    """The command of the C compiler and linker that reach every platform."""
    if find_spec("ziglang") is None:
        raise FirmwareError(
            f"{needed_by} needs a linker, which the 'link' extra brings: {how_to_install('link')}"
        )
    return [*_PYTHON, "-m", "ziglang", "cc"]


def host_compiler(needed_by: str) -> list[str]:
    """The command of this computer's C compiler."""
    if chosen := os.environ.get("CC", "").split():
        if found := shutil.which(chosen[0]):
            return [str(Path(found).absolute()), *chosen[1:]]
        raise FirmwareError(f"the CC environment variable names {chosen[0]!r}, and there is no such program")
    for program in ("cc", "gcc", "clang"):
        if found := shutil.which(program):
            return [str(Path(found).absolute())]
    if find_spec("ziglang"):
        return zig(needed_by)
    raise FirmwareError(
        f"{needed_by} needs a C compiler: install gcc or clang, name one in the CC environment "
        f"variable, or {how_to_install('link')}"
    )
