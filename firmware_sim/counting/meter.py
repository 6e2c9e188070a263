"""Counts what a chip executes, through a compiled hook on each block of instructions.

A hook in Python would slow the emulator some 25 times, and leave time for only a few updates of a run.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import unicorn
from numba import cfunc, types
from unicorn.unicorn_py3.unicorn import uclib

from firmware_sim.build.toolchain import FLASH_BASE
from firmware_sim.emulate.calls import Caller
from firmware_sim.emulate.emulator import PAINT, Chip
from firmware_sim.emulate.image import Image
from firmware_sim.errors import ChipFault
from spmds_core.compiler.memory import at

from .cycles import SOFT_FLOAT_FLOPS, TIMINGS, block_cost

# The hook's table: these words, then the visits and the size of the block at each halfword of the code.
_SP_NAME, _SP, _LOWEST_SP, _FALL_THROUGH, _TAKEN, _BLOCKS = range(6)
_WORD = ctypes.c_uint32
_read_register = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.POINTER(_WORD))(
    ctypes.cast(uclib.uc_reg_read, ctypes.c_void_p).value or 0
)


class Count(NamedTuple):
    """The work of some calls, from their first instructions to their returns."""

    instructions: int
    flops: int
    """Additions, subtractions, multiplications and divisions, in hardware or by a soft-float helper."""
    cycles: int
    """An estimate, except on an AVR, where simavr counts them."""


@cache
def _hook() -> Any:
    @cfunc(types.void(types.voidptr, types.uint64, types.uint32, types.CPointer(types.uint32)))
    def enter(engine: Any, address: int, size: int, table: Any) -> None:
        index = _BLOCKS + np.int64(address) - FLASH_BASE
        table[index] += 1
        table[index + 1] = size
        table[_TAKEN] += address != table[_FALL_THROUGH]
        table[_FALL_THROUGH] = address + size
        _read_register(engine, table[_SP_NAME], at(table, _SP))
        table[_LOWEST_SP] = min(table[_LOWEST_SP], table[_SP])

    return enter


class Meter:
    """Watches the program of `chip`, but not its driver. Attach it before the program first runs."""

    def __init__(self, chip: Caller) -> None:
        self._counter = _BlockCounter(chip) if isinstance(chip, Chip) else _SimavrCounter(chip)

    def take(self) -> Count:
        """What ran since the last `take`."""
        return self._counter.take()

    @property
    def stack_bytes(self) -> int:
        """The most stack used so far."""
        return self._counter.stack_bytes()


def _helpers(image: Image) -> list[int]:
    return [address for name, address in image.symbols.items() if SOFT_FLOAT_FLOPS.fullmatch(name)]


class _SimavrCounter:
    def __init__(self, chip: Any) -> None:
        self._chip, self._taken = chip, Count(*chip.state[list(Count._fields)].item())
        chip.helpers[[address // 2 for address in _helpers(chip.image)]] = True

    def take(self) -> Count:
        before, self._taken = self._taken, Count(*self._chip.state[list(Count._fields)].item())
        return Count(*(now - then for now, then in zip(self._taken, before, strict=True)))

    def stack_bytes(self) -> int:
        return int(self._chip.stack_top - self._chip.state["lowest_sp"])


class _BlockCounter:
    def __init__(self, chip: Chip) -> None:
        self._chip, image = chip, chip.image
        halfwords = (len(image.code) + 1) // 2
        self._table = np.zeros(_BLOCKS + 2 * halfwords, np.uint32)
        self._table[[_SP_NAME, _LOWEST_SP]] = chip.sp, chip.stack_top
        self._visits, self._sizes = self._table[_BLOCKS::2], self._table[_BLOCKS + 1 :: 2]
        self._costs = np.zeros((halfwords, len(Count._fields)), np.int64)
        self._helpers = {(address - FLASH_BASE) // 2 for address in _helpers(image)}
        chip.keep_alive(self._table)
        # unicorn's Python binding takes only Python functions as hooks.
        hook, table = ctypes.c_void_p(_hook().address), ctypes.c_void_p(self._table.ctypes.data)
        span = ctypes.c_uint64(FLASH_BASE), ctypes.c_uint64(FLASH_BASE + len(image.code) - 1)
        handle = ctypes.byref(ctypes.c_size_t())
        if error := uclib.uc_hook_add(chip.engine._uch, handle, unicorn.UC_HOOK_BLOCK, hook, table, *span):
            raise ChipFault(f"the emulator refused the counting hook: {unicorn.UcError(error)}")

    def take(self) -> Count:
        image, blocks = self._chip.image, np.flatnonzero(self._visits)
        for block in blocks[self._costs[blocks, 0] == 0].tolist():
            code = image.code[2 * block :][: self._sizes[block]]
            self._costs[block] = block_cost(image.target, code)
            self._costs[block, 1] += block in self._helpers
        instructions, flops, cycles = (self._visits[blocks] @ self._costs[blocks]).tolist()
        cycles += int(self._table[_TAKEN]) * TIMINGS[image.target.timing].taken
        self._visits[blocks] = self._table[_TAKEN] = self._table[_FALL_THROUGH] = 0
        return Count(instructions, flops, cycles)

    def stack_bytes(self) -> int:
        """By the stack pointer, or by what was written if that is deeper."""
        stack = self._chip.stack
        written = len(stack) - np.flatnonzero(stack != PAINT).min(initial=len(stack))
        return int(max(self._chip.stack_top - int(self._table[_LOWEST_SP]), written))
