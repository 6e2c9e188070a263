"""From the kernel's numba source to an object file with plain C symbols, and to a linked ELF file."""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from firmware_sim.abi import DEFAULT_PREFIX, ENTRY_POINTS, NUMBA_TYPES, EntryPoint
from firmware_sim.errors import FirmwareError
from firmware_sim.targets import Target

from . import avr
from .cache import cached
from .frontend import lowered
from .programs import make, zig

FLASH_BASE = 0x0800_0000
RAM_BASE = 0x2000_0000

# Or a loop that copies or clears becomes a call into libc, and a chain of tests a table that needs linking.
ATTRIBUTES = 'nounwind "no-builtins" "no-jump-tables"="true"'
_LINKER_SCRIPT = f"""SECTIONS {{
  .text {FLASH_BASE:#x} : {{ *(.text .text.* .rodata .rodata.* .srodata .srodata.*) }}
  .data {RAM_BASE:#x} : {{ *(.data .data.* .sdata .sdata.*) }}
  .bss : {{ *(.bss .bss.* .sbss .sbss.* COMMON) }}
  /DISCARD/ : {{ *(.ARM.exidx* .ARM.extab* .eh_frame*) }}
}}"""


def compile_object(
    target: Target, prefix: str = DEFAULT_PREFIX, entries: Sequence[EntryPoint] = ENTRY_POINTS
) -> bytes:
    """An object file that defines `<prefix><name>` for each of `entries`, and nothing else.

    With an FPU it has no undefined symbol. Without, it calls the compiler's float32 helpers. Each
    function has its own section, so `--gc-sections` drops those that are not called.
    """
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", prefix):
        raise FirmwareError(f"prefix: {prefix!r} is not the start of a C name (at most 64 characters)")
    if target.avr:
        return avr.compile_entries(target, prefix, entries)
    return _object(target, prefix, entries, split=True)


def kernel_elf(target: Target, entries: Sequence[EntryPoint] = ENTRY_POINTS) -> bytes:
    """The entry points with every helper that they call, ready for `image.read_image`."""
    if target.fpu:
        return _object(target, DEFAULT_PREFIX, entries, split=False)  # in one section it needs no linker

    def linked() -> bytes:
        objects = {"kernel.o": compile_object(target, entries=entries)}
        return link(target, list(objects), [DEFAULT_PREFIX + entry.name for entry in entries], objects)

    linker = avr.toolchain_version(target) if target.avr else zig(target.name) and version("ziglang")
    return cached(f"{target.name}.elf", (target, entries, linker), linked)


def link(
    target: Target, arguments: Sequence[str], keep: Sequence[str], files: Mapping[str, bytes | str] = {}
) -> bytes:
    """Link objects or C files, with their options, into an ELF file. Drops what `keep` does not reach.

    `arguments` name their files by whole paths, or else by their names in `files`.
    """
    if target.avr:
        return avr.link(target, arguments, keep, files)
    command = [*zig(target.name), "-target", target.zig[0], f"-mcpu={target.zig[1]}", "-Os", "-g"]
    command += [*arguments, "-T", "chip.ld", "-Wl,--gc-sections", f"-Wl,--entry={keep[0]}"]
    script = {"chip.ld": f"EXTERN({' '.join(keep)})\n{_LINKER_SCRIPT}"}
    return make("out.elf", command, {**files, **script}, f"linking for {target.name}")


def _llvm_type(kind: str) -> str:
    """LLVM's name for one of numba's numbers or pointers."""
    if kind.endswith("*"):
        return "ptr"
    return {"float32": "float", "float64": "double"}.get(kind) or f"i{kind.lstrip('uint')}"


def _with_c_symbol(text: str, entry: EntryPoint, prefix: str, split: bool) -> str:
    """Give `entry` a function in C's convention, and send the kernel's own calls through that too."""
    types = [_llvm_type(NUMBA_TYPES[kind]) for kind in entry.parameters.values()]
    arguments, kinds = ", ".join(f"{kind} %in{i}" for i, kind in enumerate(types)), ", ".join(types)
    text = text.replace(f"define i32 @kernel.{entry.name}(", f"define i32 @body.{entry.name}(")
    attributes = ATTRIBUTES + " minsize" * entry.seldom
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


def _kept_apart(text: str, helper: str, prefix: str, split: bool) -> str:
    mangled = "".join(f"{len(part)}{part}" for part in helper.split("."))
    section = f' section ".text.{prefix}{helper}"' * split
    return re.sub(
        rf"(?m)^(define .*{mangled}B.*) {{$", rf"\1 noinline minsize {ATTRIBUTES}{section} {{", text
    )


def _object(target: Target, prefix: str, entries: Sequence[EntryPoint], split: bool) -> bytes:
    def compiled() -> bytes:
        text = lowered(entries).ir
        if found := re.search(r"@(NRT_|llvm\.x86\.|llvm\.aarch64\.)[\w.]*", text):  # LLVM would abort
            raise FirmwareError(f"the kernel calls {found[0]}, which a chip does not have")
        for entry in entries:
            text = _with_c_symbol(text, entry, prefix, split)
            for helper in entry.kept_apart:
                text = _kept_apart(text, helper, prefix, split)
        return compile_ir(target, text)

    return cached(f"{target.name}.o", (target, prefix, entries, split), compiled)


def compile_ir(target: Target, text: str) -> bytes:
    """An object file from LLVM IR. Only aliases are exported, and all that is not `noinline` is inlined."""
    from llvmlite import binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu,
        target.features,
        reloc="static",
        codemodel="small",
        abiname=target.abi,
    )
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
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
    inliner.run(module, builder)  # first, so that all code is optimised under `ATTRIBUTES`
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))
