"""A chip in unicorn: its code, its stack, and buffers with nothing mapped between them.

A small driver on the chip makes a whole list of calls for one entry into the emulator, since each entry
costs as much as a few thousand instructions.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const, riscv_const

from firmware_sim.build.toolchain import FLASH_BASE, RAM_BASE, compile_ir
from firmware_sim.errors import ChipFault
from firmware_sim.targets import Target

from .calls import CALL, Buffer, Caller
from .image import Image, read_image

PAGE = 4096
PAINT = 0xA5
"""What memory holds until it is written."""

_DRIVER, _HALT, _MAILBOX, _STACK, _BUFFERS = 0x0700_0000, 0x0700_1000, 0x2100_0000, 0x2200_0000, 0x2400_0000
_BUFFERS_END = 0x4000_0000
_GAP = 16 * PAGE
_DRIVER_STACK = 256  # the driver's own frame lies above the stack that the program is given
_RISCV_FPU_ON = 1 << 13  # in mstatus
_NEVER = 0xFFFF_FFF0
_THUMB_WFI, _RISCV_WFI = bytes.fromhex("30bf"), bytes.fromhex("73005010")
_TICK_SECONDS = 0.1
_WRITABLE = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
_WRITES = (unicorn.UC_MEM_WRITE_UNMAPPED, unicorn.UC_MEM_WRITE_PROT)
_FETCHES = (unicorn.UC_MEM_FETCH_UNMAPPED, unicorn.UC_MEM_FETCH_PROT)


@cache
def _driver(target: Target) -> Image:
    # Every call passes all the words and floats. A callee ignores those that it does not take.
    fields = [f"i32 %v{i}" for i in range(1, 8)] + [f"float %v{i}" for i in range(8, 11)]
    loads = "\n".join(
        f"%p{i} = getelementptr i32, ptr %call, i32 {i}\n%v{i} = load {field.split()[0]}, ptr %p{i}"
        for i, field in enumerate(fields, 1)
    )
    text = f"""
        @drive = alias void (), ptr @loop
        define void @loop() noinline nounwind {{
        entry:
          %first = load ptr, ptr inttoptr (i32 {_MAILBOX} to ptr)
          br label %next
        next:
          %call = phi ptr [%first, %entry], [%after, %make]
          %function = load ptr, ptr %call
          %done = icmp eq ptr %function, null
          br i1 %done, label %halt, label %make
        make:
          {loads}
          %status = call i32 %function({", ".join(fields)})
          %result = getelementptr i32, ptr %call, i32 11
          store i32 %status, ptr %result
          %after = getelementptr i32, ptr %call, i32 12
          br label %next
        halt:
          %stop = load ptr, ptr inttoptr (i32 {_MAILBOX + 4} to ptr)
          call void %stop()
          unreachable
        }}"""
    return read_image(target, compile_ir(target, text))


class Chip(Caller):
    """Runs the functions of `image` on a stack of `stack_bytes`. Raises `ChipFault` when they go wrong."""

    def __init__(self, image: Image, stack_bytes: int) -> None:
        self.image, target = image, image.target
        if target.thumb:
            self.engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            self.engine.ctl_set_cpu_model(getattr(arm_const, target.emulator_cpu))
            self.sp, self._pc = arm_const.UC_ARM_REG_SP, arm_const.UC_ARM_REG_PC
        else:
            self.engine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self.engine.ctl_set_cpu_model(getattr(riscv_const, target.emulator_cpu))
            self.sp, self._pc = riscv_const.UC_RISCV_REG_SP, riscv_const.UC_RISCV_REG_PC
            if target.fpu:
                self.engine.reg_write(riscv_const.UC_RISCV_REG_MSTATUS, _RISCV_FPU_ON)
        self._held: list[NDArray[Any]] = []
        self._margins: list[tuple[int, NDArray[np.uint8]]] = []
        self._next_buffer, self._runs = _BUFFERS, 0
        self._bad_access = bad_access = [0, 0]  # not bound to self: a cycle would keep the emulator alive

        def note(_: Any, access: int, address: int, *__: Any) -> bool:
            bad_access[:] = access, address
            return False

        self.engine.hook_add(unicorn.UC_HOOK_MEM_INVALID, note)
        driver, runs = _driver(target), unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        self._entry = driver.symbols["drive"] - FLASH_BASE + _DRIVER
        # The driver ends by waiting for an interrupt: an `until` address is translated anew for each run.
        wait = _THUMB_WFI if target.thumb else _RISCV_WFI
        self._map(_DRIVER, 2 * PAGE, runs, driver.code.ljust(_HALT - _DRIVER) + wait)
        self._halted = _HALT + len(wait)
        self._map(FLASH_BASE, len(image.code), runs, image.code)
        if image.static_bytes:
            self._map(RAM_BASE, image.static_bytes, _WRITABLE, image.data.ljust(image.static_bytes, b"\0"))
        self._mailbox = self._map(_MAILBOX, PAGE, unicorn.UC_PROT_READ).view("<u4")
        self._mailbox[1] = _HALT | target.thumb

        # The program's stack ends exactly where the mapped memory does, so an overflow faults at once.
        stack = self._map(_STACK, stack_bytes + _DRIVER_STACK, _WRITABLE)
        self._first_sp = _STACK + _DRIVER_STACK
        self._one_call = self.call_list(1)
        self.run(self._one_call)
        driver_frame = self._first_sp - self.engine.reg_read(self.sp)
        self.stack_top = _STACK + stack_bytes - stack_bytes % (8 if target.thumb else 16)
        self._first_sp = self.stack_top + driver_frame
        self.stack = stack[: self.stack_top - _STACK]
        self.stack[:] = PAINT

    def _map(self, address: int, size: int, protection: int, content: bytes = b"") -> NDArray[np.uint8]:
        size = -(-max(size, 1) // PAGE) * PAGE
        spare = np.full(size + PAGE, PAINT, np.uint8)
        memory = spare[-spare.ctypes.data % PAGE :][:size]
        memory[: len(content)] = np.frombuffer(content, np.uint8)
        self.engine.mem_map_ptr(address, size, protection, memory.ctypes.data)
        self.keep_alive(memory)
        return memory

    def buffer(self, length: int, kind: Any = np.float32, *, writable: bool = False) -> Buffer:
        """A new buffer of zeros. The byte after its end is not mapped, and those before it are watched."""
        size = length * np.dtype(kind).itemsize
        base = self._next_buffer
        if base + size + _GAP > _BUFFERS_END:
            raise ChipFault(f"a buffer of {size:,} bytes is more than the emulated chip can address")
        memory = self._map(base, size, _WRITABLE if writable else unicorn.UC_PROT_READ)
        self._next_buffer += len(memory) + _GAP
        margin = len(memory) - size
        if writable:
            self._margins.append((base, memory[:margin]))
        memory[margin:] = 0
        return Buffer(base + margin, memory[margin:].view(kind))

    def keep_alive(self, memory: NDArray[Any]) -> None:
        """Hold `memory`, whose bare address the emulator has been given, for as long as the chip lives."""
        self._held.append(memory)

    def run(self, calls: Buffer, first: int = 0) -> None:
        """Make the calls from `first` on. Only `guarded` ends a runaway loop."""
        self._mailbox[0] = calls.address + first * CALL.itemsize
        self._runs += 1
        self.engine.reg_write(self.sp, self._first_sp)
        try:
            self.engine.emu_start(self._entry, _NEVER)
        except unicorn.UcError as error:
            raise self._fault(error) from None
        if self.engine.reg_read(self._pc) != self._halted:
            raise ChipFault(f"runaway loop on {self.image.target.name}, stopped {self._place()}")

    @contextmanager
    def guarded(self, patience_seconds: float = 2.0) -> Iterator[None]:
        """Stop any one `run` that outlasts `patience_seconds`. At the end, look for writes before buffers."""
        finished = threading.Event()

        def watch() -> None:
            # Ticks are counted, not the clock read, so that a suspended process is not taken for a hung one.
            seen, ticks = self._runs, 0
            while not finished.wait(_TICK_SECONDS):
                seen, ticks = self._runs, ticks + 1 if seen == self._runs else 0
                if ticks * _TICK_SECONDS >= patience_seconds:
                    self.engine.emu_stop()

        watchdog = threading.Thread(target=watch, daemon=True)
        watchdog.start()
        try:
            yield
        finally:
            finished.set()
            watchdog.join()
        for base, margin in self._margins:
            for offset in np.flatnonzero(margin != PAINT)[:1]:
                raise ChipFault(f"stray write to {base + offset:#010x} on {self.image.target.name}")

    def _place(self) -> str:
        pc = self.engine.reg_read(self._pc)
        before = [(address, name) for name, address in self.image.symbols.items() if address <= pc + 1]
        inside = before and pc < FLASH_BASE + len(self.image.code)
        return f"near {pc:#010x}" + (f" in {max(before)[1]}" if inside else "")

    def _fault(self, error: unicorn.UcError) -> ChipFault:
        (access, address), self._bad_access[:] = self._bad_access[:], (0, 0)
        if not access:
            what = str(error)
        elif _STACK - _GAP <= address < _STACK:
            what = f"stack overflow, past the {len(self.stack):,} bytes that it has,"
        else:
            kind = "write to" if access in _WRITES else "jump to" if access in _FETCHES else "read of"
            what = f"stray {kind} {address:#010x}"
        return ChipFault(f"{what} on {self.image.target.name}, {self._place()}")
