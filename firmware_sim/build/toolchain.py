"""From the kernel's numba source to an object file with plain C symbols, and to a linked ELF file."""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from firmware_sim.abi import BUFFER, DEFAULT_PREFIX, ENTRY_POINTS, FLOAT, INT, STATE, EntryPoint
from firmware_sim.errors import FirmwareError, how_to_install
from firmware_sim.files import cache_folder, write_whole
from firmware_sim.targets import HOST, Target

FLASH_BASE = 0x0800_0000
RAM_BASE = 0x2000_0000

_ROOT = Path(__file__).parents[2]
_BUILD_SOURCES = (
    "spmds_core/compiler/*.py",
    "spmds_core/charger/*.py",
    "firmware_sim/abi.py",
    "firmware_sim/build/*.py",
)
_LLVM_TYPES = {STATE: "ptr", BUFFER: "ptr", INT: "i32", FLOAT: "float"}
_ATTRIBUTES = 'nounwind "no-builtins"'  # or a loop that copies or clears becomes a call into libc
_SELDOM_CALLED = ("init", "set_step")
_LINKER_SCRIPT = f"""SECTIONS {{
  .text {FLASH_BASE:#x} : {{ *(.text .text.* .rodata .rodata.* .srodata .srodata.*) }}
  .data {RAM_BASE:#x} : {{ *(.data .data.* .sdata .sdata.*) }}
  .bss : {{ *(.bss .bss.* .sbss .sbss.* COMMON) }}
  /DISCARD/ : {{ *(.ARM.exidx* .ARM.extab* .eh_frame*) }}
}}"""


def compile_object(target: Target, prefix: str = DEFAULT_PREFIX) -> bytes:
    """An object file that defines `<prefix><name>` for each of `abi.ENTRY_POINTS`, and nothing else.

    With an FPU it has no undefined symbol. Without, it calls the compiler's float32 helpers. On a chip each
    function has its own section, so `--gc-sections` drops those that are not called.
    """
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", prefix):
        raise FirmwareError(f"prefix: {prefix!r} is not the start of a C name (at most 64 characters)")
    return _kernel_object(target, prefix, split=target != HOST)


def kernel_elf(target: Target) -> bytes:
    """The kernel with every helper that it calls, ready for `image.read_image`."""
    if target.fpu:
        return _kernel_object(target, DEFAULT_PREFIX, split=False)  # in one section it needs no linker

    def make() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "kernel.o")).write_bytes(compile_object(target))
            return link(target, [str(path)], [DEFAULT_PREFIX + entry.name for entry in ENTRY_POINTS])

    _require_zig(target)
    return _cached(f"{target.name}.elf", (target, version("ziglang")), make)


def link(target: Target, arguments: Sequence[str], keep: Sequence[str]) -> bytes:
    """Link objects or C files, with their options, into an ELF file. Drops what `keep` does not reach."""
    _require_zig(target)
    with tempfile.TemporaryDirectory() as folder:
        script, output = Path(folder, "chip.ld"), Path(folder, "out.elf")
        script.write_text(f"EXTERN({' '.join(keep)})\n{_LINKER_SCRIPT}")
        command = ["ziglang", "cc", "-target", target.zig[0], f"-mcpu={target.zig[1]}", "-Os", "-g"]
        command += [*arguments, "-T", str(script), "-Wl,--gc-sections", f"-Wl,--entry={keep[0]}"]
        _run_module([*command, "-o", str(output)], zig_environment(folder), f"linking for {target.name}")
        return output.read_bytes()


def zig_environment(scratch: str) -> dict[str, str]:
    """This process's environment, with zig's caches where they can be written even with no home folder."""
    store = str(cache_folder("zig") or scratch)
    return os.environ | {"ZIG_GLOBAL_CACHE_DIR": store, "ZIG_LOCAL_CACHE_DIR": scratch}


def _require_zig(target: Target) -> None:
    if find_spec("ziglang") is None:
        raise FirmwareError(
            f"{target.name} needs a linker, which the 'link' extra brings: " + how_to_install("link")
        )


def _run_module(arguments: Sequence[str], environment: dict[str, str], doing: str) -> bytes:
    # -P keeps the user's working folder off the import path.
    done = subprocess.run([sys.executable, "-P", "-m", *arguments], env=environment, capture_output=True)
    if done.returncode:
        raise FirmwareError(f"{doing} failed:\n{done.stderr.decode(errors='replace')[-2000:]}")
    return done.stdout


def _machine_name() -> str:
    from llvmlite import binding as llvm

    return str(llvm.get_process_triple())


@cache
def _source_digest() -> bytes:
    paths = [path for pattern in _BUILD_SOURCES for path in sorted(_ROOT.glob(pattern))]
    tools = f"{version('numba')} {version('llvmlite')} {sys.version_info[:2]}"
    return hashlib.sha256(b"\0".join([tools.encode(), *(path.read_bytes() for path in paths)])).digest()


_made: dict[str, bytes] = {}


def _cached(name: str, key: object, make: Callable[[], bytes]) -> bytes:
    """`make()`, kept in memory and on disk under the source, the tools' versions and `key`."""
    name = f"{hashlib.sha256(_source_digest() + repr(key).encode()).hexdigest()[:24]}-{name}"
    if name in _made:
        return _made[name]
    folder = cache_folder("firmware")
    if folder:
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():  # else it is damaged: make it again
                return _made.setdefault(name, stored[32:])
    content = _made[name] = make()
    if folder:
        with suppress(OSError):
            write_whole(folder, {name: hashlib.sha256(content).digest() + content})
    return content


def _kernel_ir() -> str:
    # IR that was optimised for the host has its 64-bit offsets baked in.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    search = os.pathsep.join(filter(None, [str(_ROOT), environment.get("PYTHONPATH")]))
    environment |= {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "PYTHONPATH": search}
    module = [f"{__package__}.kernel_ir"]
    text = _cached("kernel.ll", (), lambda: _run_module(module, environment, "compiling the kernel")).decode()
    if found := re.search(r"@(NRT_|llvm\.x86\.|llvm\.aarch64\.)[\w.]*", text):  # LLVM would abort the process
        raise FirmwareError(f"the kernel calls {found[0]}, which a chip does not have")
    return text


def _with_c_symbol(text: str, entry: EntryPoint, prefix: str, split: bool) -> str:
    """Give `entry` a function in C's convention, and send the kernel's own calls through that too."""
    arguments = ", ".join(f"{_LLVM_TYPES[kind]} %{name}" for name, kind in entry.parameters.items())
    kinds = ", ".join(_LLVM_TYPES[kind] for kind in entry.parameters.values())
    text = text.replace(f"define i32 @kernel.{entry.name}(", f"define i32 @body.{entry.name}(")
    attributes = _ATTRIBUTES + " minsize" * (entry.name in _SELDOM_CALLED)
    attributes += f' section ".text.{prefix}{entry.name}"' * split
    # Calls go to a local name behind the exported one, so that the object needs no relocation.
    return f"""{text}
@{prefix}{entry.name} = alias i32 ({kinds}), ptr @c.{entry.name}
define internal i32 @c.{entry.name}({arguments}) noinline {attributes} {{
  %result = alloca i32
  %exception = alloca ptr
  call i32 @body.{entry.name}(ptr %result, ptr %exception, {arguments})
  %status = load i32, ptr %result
  ret i32 %status
}}
define i32 @kernel.{entry.name}(ptr %result, ptr %exception, {arguments}) {{
  %status = call i32 @c.{entry.name}({arguments})
  store i32 %status, ptr %result
  ret i32 0
}}
"""


def _kernel_object(target: Target, prefix: str, split: bool) -> bytes:
    def make() -> bytes:
        text = _kernel_ir()
        for entry in ENTRY_POINTS:
            text = _with_c_symbol(text, entry, prefix, split)
        return compile_ir(target, text)

    return _cached(f"{target.name}.o", (target, prefix, split, _machine_name()), make)


def compile_ir(target: Target, text: str) -> bytes:
    """An object file from LLVM IR. Only aliases are exported, and all that is not `noinline` is inlined."""
    from llvmlite import binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple = target.triple or _machine_name()
    machine = llvm.Target.from_triple(triple).create_target_machine(
        target.cpu,
        target.features,
        reloc="pic" if target == HOST else "static",
        codemodel="small",
        abiname=target.abi,
    )
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = llvm.Linkage.internal
            if value.is_function and not any(b"noinline" in group for group in value.attributes):
                value.add_function_attribute("alwaysinline")
            elif value.is_function and target.thumb:
                value.add_function_attribute("optsize")  # its loops are also the shorter ones
    module.verify()

    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    # The source unrolls where that pays for its flash.
    tuning.loop_unrolling = tuning.loop_interleaving = False
    tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    inliner = llvm.create_new_module_pass_manager()
    inliner.add_always_inliner_pass()
    inliner.run(module, builder)  # first, so that all code is optimised under `_ATTRIBUTES`
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))
