"""Links a shared library for this computer, with whichever C compiler it has."""

import sys
from collections.abc import Mapping

from firmware_sim.build.programs import host_compiler, make
from firmware_sim.errors import FirmwareError

# Nothing is linked in and nothing is left undefined, so the result loads on any Linux of its architecture.
_OPTIONS = ("-shared", "-fPIC", "-O1", "-ffreestanding", "-fno-stack-protector", "-nostdlib", "-Wl,-z,defs")


def shared_object(file_name: str, inputs: Mapping[str, bytes | str], exported: str) -> bytes:
    """Link `inputs` (objects, C files and their headers). Only names that start with `exported` show."""
    if sys.platform != "linux":
        raise FirmwareError(f"{file_name} can be built only on Linux; a chip's library can be built anywhere")
    command = [*host_compiler(f"linking {file_name}"), *_OPTIONS, f"-Wl,-soname,{file_name}", "-s"]
    command += ["-Wl,--version-script=exports.map", *(name for name in inputs if not name.endswith(".h"))]
    files = {**inputs, "exports.map": f"{{ global: {exported}*; local: *; }};"}
    return make(file_name, command, files, f"linking {file_name} with {command[0]}")
