"""A user's own `@njit` function as a chip's machine code.

It is called with one pointer, to a row of 8-byte cells: first its arguments, then room for its results.
A number takes a cell, and an array one for its address and one for each of its lengths.
"""

import pickle
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from itertools import count
from typing import Any

from elftools.elf.elffile import ELFFile
from numba import carray, njit, types
from numba.core.errors import NumbaError

from firmware_sim.errors import FirmwareError
from firmware_sim.targets import Target
from spmds_core.compiler.memory import at, view

from .blame import lines_that_reach, place
from .frontend import Lowered, apart, lower
from .toolchain import ATTRIBUTES, compile_ir, link

ENTRY = "measured"
CELL = 8
_OF_THE_HOST = r"@(llvm\.(?:x86|aarch64)\.[\w.]+)"
_RUNTIME = re.compile(r"NRT_|_?numba[_.]|_?Py")
_DOUBLE_HELPER = re.compile(r"__aeabi_(d|\w+2d)|__\w+df")
# numba's own codes for a return are 0 and, with no value, -2.
_WRAPPER = f"""
@{ENTRY} = alias i32 (ptr), ptr @c.{ENTRY}
define internal i32 @c.{ENTRY}(ptr %cells) noinline {ATTRIBUTES} {{
  %result = alloca i64
  %exception = alloca ptr
  %code = call i32 @kernel.{ENTRY}(ptr %result, ptr %exception, ptr %cells)
  ret i32 %code
}}
"""


@dataclass(frozen=True)
class Program:
    elf: bytes
    result: Any
    """The numba type that the function returns."""
    float64_lines: tuple[str, ...]


def leaves(kind: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The parts of nested tuples, each with the subscripts that reach it."""
    if isinstance(kind, types.BaseTuple):
        for i, part in enumerate(kind):
            yield from leaves(part, f"{path}[{i}]")
    elif kind != types.none:
        yield path, types.unliteral(kind)


def is_number(kind: Any) -> bool:
    """numba has a type for float16, but cannot compile it for a CPU."""
    return isinstance(kind, types.Integer | types.Float | types.Boolean) and kind != types.float16


@lru_cache(maxsize=64)
def compile_function(function: Any, kinds: tuple[Any, ...], target: Target) -> Program:
    """Raises `FirmwareError`, with the line, for what a chip cannot run."""
    lowered, result = _lowered(function, kinds)

    def refusal(symbols: list[str]) -> FirmwareError:
        if allocating := [symbol for symbol in symbols if symbol.startswith("NRT_")]:
            cause = "allocates memory, and a chip has no heap: pass the array in, and fill it in a loop"
        elif any("." in symbol for symbol in symbols):
            cause = "uses this computer's own memory or instructions, such as a very large global array"
        else:
            cause = f"calls {', '.join(symbols)}, which {target.name} does not have"
        # Line numbers in the IR would change the code, so only now is it compiled with them.
        with_lines = apart(_lower, function, kinds, NUMBA_DEBUGINFO="1", NUMBA_BOUNDSCHECK="0")[0]
        where = lines_that_reach(with_lines, allocating or symbols) or [_definition(function)]
        return FirmwareError("\n".join([f"{function.__name__} {cause}", *where]))

    if of_the_host := sorted(set(re.findall(_OF_THE_HOST, lowered.ir))):
        raise refusal(of_the_host)
    # An AVR has no register that can hold what `memory.hidden` passes through assembly.
    text = (
        re.sub(r'call \w+ asm sideeffect "", "=r,0"\((.*?)\).*', r"freeze \1", lowered.ir)
        if target.avr
        else lowered.ir
    )
    code = apart(compile_ir, target, text)  # LLVM ends the process that it cannot serve
    needed, whole = _needs(code)
    if runtime := list(filter(_RUNTIME.match, needed)):
        raise refusal(runtime)
    try:
        elf = code if whole and not target.avr else link(target, ["own.o"], [ENTRY], {"own.o": code})
    except FirmwareError as error:
        missing = re.findall(r"undefined (?:symbol: |reference to .)(\w+)", str(error))
        raise (refusal(sorted(set(missing))) if missing else error) from None

    own = (typed for name, typed in lowered.typed.items() if not name.startswith(__name__))
    lines = {(typed.file, each.line) for typed in own for each in typed.operations if each.is_double}
    survives = any(map(_DOUBLE_HELPER.match, needed))
    return Program(elf, result, tuple(place(*line) for line in sorted(lines) if survives))


def _definition(function: Any) -> str:
    return place(function.py_func.__code__.co_filename, function.py_func.__code__.co_firstlineno)


def _needs(code: bytes) -> tuple[list[str], bool]:
    """An object's undefined symbols, and whether it can run without being linked."""
    file = ELFFile(BytesIO(code))
    symbols = next(file.iter_sections("SHT_SYMTAB")).iter_symbols()  # type: ignore[attr-defined]
    needed = sorted(symbol.name for symbol in symbols if symbol.name and symbol["st_shndx"] == "SHN_UNDEF")
    return needed, not any(part.name in (".rel.text", ".rela.text") for part in file.iter_sections())


@lru_cache(maxsize=64)
def _lowered(function: Any, kinds: tuple[Any, ...]) -> tuple[Lowered, Any]:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, TypeError, ValueError) as error:
        cause = f"uses an object that exists only in this process ({error})"
        raise FirmwareError(f"{function.__name__} {cause}\n{_definition(function)}") from None
    return apart(_lower, function, kinds)


def _lower(function: Any, kinds: tuple[Any, ...]) -> tuple[Lowered, Any]:
    """Compile a caller that takes the function's arguments from the cells, and puts its results there."""
    names, cells = (
        {
            "__name__": __name__,
            "function": function,
            "carray": carray,
            "int64": types.int64,
            "at": at,
            "view": view,
        },
        count(),
    )

    def cell(kind: Any) -> str:
        names[name := f"type_{len(names)}"] = types.uint8 if kind == types.boolean else kind
        return f"view(at(cells, {CELL * next(cells)}), {name})[0]"

    def argument(kind: Any) -> str:
        if isinstance(kind, types.BaseTuple):
            return f"({''.join(f'{argument(part)}, ' for part in kind)})"
        if isinstance(kind, types.Array):
            address = cell(types.CPointer(kind.dtype))
            lengths = "".join(f"int64({cell(types.uint32)}), " for _ in range(kind.ndim))
            return f"carray({address}, ({lengths}))"
        return "None" if kind == types.none else cell(kind) + " != 0" * (kind == types.boolean)

    def caller(*lines: str) -> Any:
        exec("\n    ".join(["def caller(cells):", *lines]), names)
        return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(names["caller"])

    call, signature = f"function({', '.join(map(argument, kinds))})", (types.CPointer(types.uint8),)
    try:
        (trial := caller(f"return {call}")).compile(signature)
    except NumbaError as error:
        said = re.sub(r"\x1b\[\d+m|Failed in nopython mode.*\n", "", str(error)).partition("During: Pass")[0]
        raise FirmwareError(f"numba cannot compile {function.__name__}: {said.strip()}") from None
    result = trial.nopython_signatures[0].return_type
    if not all(is_number(kind) for _, kind in leaves(result)):
        cause = f"{function.__name__} returns {result}"
        raise FirmwareError(f"{cause}: return numbers, and write arrays in place\n{_definition(function)}")
    stores = [f"{cell(kind)} = result{path}" for path, kind in leaves(result)]
    lowered = lower({ENTRY: (caller(f"result = {call}", *stores, "return 0"), signature)})
    # No array is ever allocated, so none has references to count.
    text = re.sub(r"(?m)^.*call void @NRT_(in|de)cref\(.*$", "", lowered.ir)
    # An address in this process means nothing on a chip. If one is really used, it is left undefined.
    text = re.sub(r"(?m)^(@numba\.dynamic\.globals\S*) = .*$", r"\1 = external global ptr", text)
    return Lowered(text + _WRAPPER, lowered.typed), result
