"""Links a shared library for this computer, with whichever C compiler it has."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from firmware_sim.build.toolchain import zig_environment
from firmware_sim.errors import FirmwareError, how_to_install
from firmware_sim.files import write_whole

# Nothing is linked in and nothing is left undefined, so the result loads on any Linux of its architecture.
_OPTIONS = ("-shared", "-fPIC", "-O1", "-ffreestanding", "-fno-stack-protector", "-nostdlib", "-Wl,-z,defs")


def shared_object(file_name: str, inputs: Mapping[str, bytes | str], exported: str) -> bytes:
    """Link `inputs` (objects, C files and their headers). Only names that start with `exported` show."""
    if sys.platform != "linux":
        raise FirmwareError(f"{file_name} can be built only on Linux; a chip's library can be built anywhere")
    compiler = _compiler(file_name)
    with tempfile.TemporaryDirectory() as folder:
        write_whole(Path(folder), {**inputs, "exports.map": f"{{ global: {exported}*; local: *; }};"})
        command = [*compiler, *_OPTIONS, f"-Wl,-soname,{file_name}", "-Wl,--version-script=exports.map", "-s"]
        command += [*(name for name in inputs if not name.endswith(".h")), "-o", file_name]
        done = subprocess.run(command, cwd=folder, env=zig_environment(folder), capture_output=True)
        if done.returncode or not Path(folder, file_name).exists():
            said = done.stderr.decode(errors="replace")[-2000:]
            raise FirmwareError(f"{shlex.join(compiler)} could not link {file_name}\n{said}".strip())
        return Path(folder, file_name).read_bytes()


def _compiler(file_name: str) -> list[str]:
    if chosen := os.environ.get("CC", "").split():
        if found := shutil.which(chosen[0]):
            return [str(Path(found).absolute()), *chosen[1:]]
        raise FirmwareError(f"the CC environment variable names {chosen[0]!r}, and there is no such program")
    for program in ("cc", "gcc", "clang"):
        if found := shutil.which(program):
            return [str(Path(found).absolute())]
    if find_spec("ziglang"):
        return [sys.executable, "-P", "-m", "ziglang", "cc"]
    raise FirmwareError(
        f"linking {file_name} needs a C compiler: install gcc or clang, name one in the CC environment "
        f"variable, or {how_to_install('link')}"
    )
