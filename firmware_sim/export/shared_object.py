"""Shared libraries from C source, for this computer or for another platform."""

import platform
import struct
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import NamedTuple

from firmware_sim.build.programs import host_compiler, make_all, zig
from firmware_sim.errors import FirmwareError

_MACHINES = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}
_SYSTEMS = {"linux": "linux-gnu", "win32": "windows-gnu", "darwin": "macos.11.0-none"}
_SUFFIXES = {"linux": ".so", "win32": ".dll", "darwin": ".dylib"}
# Nothing is linked in and nothing is left undefined, so the result loads on any release of its system.
_OPTIONS = ("-shared", "-O2", "-ffreestanding", "-fno-stack-protector", "-s")
_DLL_ENTRY = "int dll_start(void *module, unsigned reason, void *spare) { return 1; }\n"
_MACH_O_PAGE_BITS = 14


class Platform(NamedTuple):
    system: str
    """As `sys.platform` names it."""
    machine: str

    @property
    def suffix(self) -> str:
        return _SUFFIXES[self.system]

    @property
    def zig_target(self) -> str:
        return f"{self.machine}-{_SYSTEMS[self.system]}"


def this_platform() -> Platform:
    if sys.platform not in _SYSTEMS:
        raise FirmwareError(
            f"there is no shared library for {sys.platform}: build --target c, and compile that"
        )
    return Platform(sys.platform, _MACHINES.get(platform.machine().lower(), platform.machine()))


def shared_object(
    stem: str, sources: Mapping[str, str], exported: Sequence[str], where: Platform
) -> dict[str, bytes]:
    """The library `<stem><suffix>` from C files and their headers, and on Windows its import library too."""
    name = stem + where.suffix
    native = where == this_platform() and (where.system == "linux" or not find_spec("ziglang"))
    if native:
        command = [*host_compiler(f"linking {name}"), *_OPTIONS]
    else:
        command = [*zig(f"{name} for {where.machine}"), "-target", where.zig_target, *_OPTIONS]
    files, outputs = dict(sources), [name]
    if where.system == "linux":
        files["exports.map"] = f"{{ global: {'; '.join(exported)}; local: *; }};"
        command += [
            "-fPIC",
            "-nostdlib",
            "-Wl,-z,defs",
            f"-Wl,-soname,{name}",
            "-Wl,--version-script=exports.map",
        ]
    elif where.system == "win32":
        files |= {
            "exports.def": "\n".join([f'LIBRARY "{name}"', "EXPORTS", *exported]),
            "dll_start.c": _DLL_ENTRY,
        }
        outputs.append(f"{stem}.lib")
        command += ["-nostdlib", "-Wl,--entry=dll_start", f"-Wl,--out-implib,{stem}.lib", "exports.def"]
    else:
        command += [f"-Wl,-install_name,@rpath/{name}"]
    command += [file for file in files if file.endswith(".c")]
    return make_all(
        outputs, command, files, f"linking {name} with {'zig' if 'ziglang' in command else command[0]}"
    )


def universal(libraries: Sequence[bytes]) -> bytes:
    """One macOS library that holds each of these, which are for different processors."""
    page = 1 << _MACH_O_PAGE_BITS
    head, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<II", library, 4)
        head += struct.pack(">5I", *processor, page + len(body), len(library), _MACH_O_PAGE_BITS)
        body += library
    return head.ljust(page, b"\0") + body
