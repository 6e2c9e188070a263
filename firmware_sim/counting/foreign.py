"""`measure`: a user's own function on an emulated chip, under the guards and the counts of ours."""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core.errors import NumbaError
from numba.extending import is_jitted
from numpy.typing import NDArray

from firmware_sim.build.foreign import CELL, ENTRY, compile_function, is_number, leaves
from firmware_sim.emulate.charger import AMPLE_STACK
from firmware_sim.emulate.chips import open_chip
from firmware_sim.emulate.image import read_image
from firmware_sim.errors import ChipFault, FirmwareError
from firmware_sim.targets import Board, find_board

from .meter import Meter


class Float64Warning(UserWarning):
    """A measured function works in float64, which these chips do in software."""


@dataclass(frozen=True)
class Measurement:
    """What one call cost. `docs/chips.md` says how each figure is counted."""

    flash_bytes: int
    stack_bytes: int
    instructions: int
    flops: int
    cycles: int
    value: Any
    """What the function returned."""
    float64_lines: tuple[str, ...] = ()
    """Each line that works in float64, as `file:line: text`."""


def measure(
    function: Any, *arguments: Any, mcu: str | Board = "cortex-m4", patience_seconds: float = 10.0
) -> Measurement:
    """Call the `@njit` function on the chip `mcu`, and count what that costs.

    The arguments are NumPy arrays, numbers or tuples of those, with the types that numba gives them: a Python
    float is a float64. Arrays are updated in place, unless the call fails.

    Raises `FirmwareError` for code that the chip cannot run or hold, and `ChipFault` for a stray access, a
    stack overflow, an exception, or a call that outlasts `patience_seconds`. Warns of float64.
    """
    if not is_jitted(function):
        raise FirmwareError(
            f"measure needs a function that is decorated with numba's @njit, not {function!r}"
        )
    try:
        (signature := inspect.signature(function.py_func)).bind(*arguments)
    except TypeError as error:
        raise FirmwareError(f"{function.__name__}{signature}: {error}") from None
    board, given = find_board(mcu), list(_flat(arguments))
    kinds = tuple(_kind(value, f"argument {i}") for i, value in enumerate(arguments, 1))
    arrays = {_layout(value): value for value in given if isinstance(value, np.ndarray)}
    if any(np.shares_memory(a, b) for a, b in combinations(arrays.values(), 2)):
        raise FirmwareError("two of the arrays overlap: pass the whole array, and slice it in the function")

    program = compile_function(function, kinds, board.target)
    image = read_image(board.target, program.elf)
    held = image.static_bytes + sum(array.nbytes for array in arrays.values())
    for what, needed, room in (
        ("flash", image.flash_bytes, board.flash_bytes),
        ("RAM", held, board.ram_bytes),
    ):
        if needed > room:
            raise FirmwareError(
                f"{function.__name__} does not fit {board.name}: it needs {needed:,} bytes of {what}, "
                f"and {room:,} bytes are available"
            )

    chip = open_chip(image, min(board.ram_bytes - held, AMPLE_STACK))
    buffers = {key: chip.buffer(a.size, a.dtype, writable=a.flags.writeable) for key, a in arrays.items()}
    numbers: list[Any] = []
    for value in given:
        if isinstance(value, np.ndarray):
            buffers[_layout(value)].array[:] = value.ravel()
            numbers += map(np.uint32, (buffers[_layout(value)].address, *value.shape))
        else:
            numbers.append(np.array(value, _dtype(typeof(value))))
    cells = chip.buffer(CELL * (len(numbers) + len(list(leaves(program.result)))), np.uint8, writable=True)
    rows = iter(cells.array.reshape(-1, CELL))
    for number, row in zip(numbers, rows, strict=False):
        row.view(number.dtype)[0] = number

    meter = Meter(chip)
    with chip.guarded(patience_seconds):
        if chip.call(ENTRY, cells):
            raise ChipFault(f"{function.__name__} raised an exception on {board.name}")
    for key, array in arrays.items():
        if array.flags.writeable:
            array[...] = buffers[key].array.reshape(array.shape)
    if program.float64_lines:
        advice = f"{function.__name__} works in float64, which {board.name} does in software. Use float32 at"
        warnings.warn("\n".join([advice, *program.float64_lines]), Float64Warning, stacklevel=2)
    value = _result(program.result, rows)
    return Measurement(image.flash_bytes, meter.stack_bytes, *meter.take(), value, program.float64_lines)


def _flat(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        yield from _flat(value) if isinstance(value, tuple) else () if value is None else (value,)


def _layout(array: NDArray[Any]) -> tuple[Any, ...]:
    """The same for two arguments that are one array."""
    return array.ctypes.data, array.shape, array.strides, array.dtype


def _kind(value: Any, name: str) -> Any:
    if type(value) is tuple:
        return types.Tuple([_kind(part, name) for part in value])
    try:
        kind = typeof(value)
    except (ValueError, NumbaError):
        kind = None
    if isinstance(kind, types.Array) and (is_number(kind.dtype) or isinstance(kind.dtype, types.Complex)):
        return kind.copy(layout="C", readonly=False)
    if value is None or is_number(kind):
        return kind
    if type(value) is np.ndarray:
        raise FirmwareError(f"{name} is an array of {value.dtype}: convert it, as with .astype(np.float32)")
    if type(value) is int:
        raise FirmwareError(f"{name} does not fit in 64 bits")
    raise FirmwareError(
        f"{name} is a {type(value).__name__}: pass arrays of numbers, numbers or plain tuples"
    )


def _dtype(kind: Any) -> np.dtype[Any]:
    return np.dtype(str(kind))


def _result(kind: Any, rows: Iterator[NDArray[np.uint8]]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_result(part, rows) for part in kind)
    return None if kind == types.none else next(rows).view(_dtype(types.unliteral(kind)))[0].item()
