"""An 8-bit AVR in simavr, with the guards and the interface of `emulator.Chip`."""

import ctypes
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from firmware_sim.abi import ALL_ENTRY_POINTS, DEFAULT_PREFIX
from firmware_sim.build.avr import DATA_START
from firmware_sim.build.cache import cached
from firmware_sim.build.programs import host_compiler, make
from firmware_sim.errors import ChipFault, FirmwareError

from .calls import CALL, Buffer, Caller
from .image import Image

STATE = np.dtype(
    [(name, np.int64) for name in ("instructions", "flops", "cycles", "lowest_sp")]
    + [(name, np.int64) for name in ("stack_bottom", "stack_top", "code_bytes", "patience", "address", "pc")]
)
_READABLE, _WRITABLE = 1, 2
_FAULTS = (None, "stray read of", "stray write to", "stray jump to", "stack overflow", "runaway loop")
_DATA_BYTES, _FLASH_BYTES = 2**16, 2**17
_MOST_STACK = 8192  # which leaves most of the addresses to buffers
_SPILLED = 32  # room above the stack for the arguments that the registers cannot hold
_GAP = 64
_INSTRUCTIONS_A_SECOND = 20e6  # about what simavr manages
_POINTERS = {
    DEFAULT_PREFIX + entry.name: [kind.endswith("*") for kind in entry.parameters.values()]
    for entry in ALL_ENTRY_POINTS
}


@cache
def _simulator() -> ctypes.CDLL:
    source = Path(__file__).with_name("avr.c").read_text()

    def built() -> bytes:
        command = [*host_compiler("emulating an AVR"), "-shared", "-fPIC", "-O2", "avr.c", "-lsimavr"]
        return make("avr.so", command, {"avr.c": source}, "building against simavr")

    try:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "avr.so")).write_bytes(cached("avr.so", source, built))
            library = ctypes.CDLL(str(path))
    except (FirmwareError, OSError) as error:
        raise FirmwareError(
            f"emulating an AVR needs simavr's library (on Debian, libsimavr-dev): {error}"
        ) from None
    library.chip_open.restype, library.chip_open.argtypes = ctypes.c_void_p, [ctypes.c_void_p] * 3
    library.chip_run.argtypes, library.chip_close.argtypes = [ctypes.c_void_p] * 5, [ctypes.c_void_p]
    return library


class AvrChip(Caller):
    """Runs the functions of `image` on a stack of `stack_bytes`. Raises `ChipFault` when they go wrong.

    The core is given all 64 KiB that it can address, so that buffers can lie apart.
    """

    def __init__(self, image: Image, stack_bytes: int) -> None:
        self.image, self._library = image, _simulator()
        if len(image.code) >= _FLASH_BYTES - 2:
            raise ChipFault(f"{len(image.code):,} bytes of code are more than an AVR can address")
        self._flash = np.frombuffer(image.code.ljust(_FLASH_BYTES + 2, b"\xff"), np.uint8)
        self._data, self._allowed = np.zeros((2, _DATA_BYTES), np.uint8)
        self.helpers = np.zeros(_FLASH_BYTES // 2, np.uint8)
        """Set for each word of flash that starts a function whose calls are floating-point operations."""
        self._core = self._library.chip_open(
            image.target.emulator_cpu.encode(), self._flash.ctypes.data, self._data.ctypes.data
        )
        if not self._core:
            raise FirmwareError(f"simavr has no {image.target.emulator_cpu}")
        weakref.finalize(self, self._library.chip_close, self._core)

        self._next = DATA_START
        self.buffer(image.static_bytes, np.uint8, writable=True).array[: len(image.data)] = list(image.data)
        stack_bytes = min(stack_bytes, _MOST_STACK)
        bottom = self.buffer(stack_bytes + _SPILLED, np.uint8, writable=True).address
        self.stack_top = bottom + stack_bytes
        self.state = np.zeros((), STATE)
        self.state["stack_bottom"], self.state["code_bytes"] = bottom, len(image.code)
        self.state["stack_top"] = self.state["lowest_sp"] = self.stack_top
        self.state["patience"] = 60 * _INSTRUCTIONS_A_SECOND
        self._one_call = self.call_list(1)

    def buffer(self, length: int, kind: Any = np.float32, *, writable: bool = False) -> Buffer:
        """A new buffer of zeros. The bytes on either side of it cannot be read or written."""
        start, end = self._next, self._next + length * np.dtype(kind).itemsize
        if end > _DATA_BYTES:
            raise ChipFault(
                f"the buffers need more than the 64 KiB that {self.image.target.name} can address"
            )
        self._allowed[start:end] = _READABLE | _WRITABLE * writable
        self._next = (end + _GAP) // 8 * 8
        return Buffer(start, self._data[start:end].view(kind))

    def call_list(self, room: int) -> Buffer:
        return Buffer(0, np.zeros(room + 1, CALL))

    def aim(self, records: Any, name: str, pointers: Sequence[bool] = ()) -> None:
        """Also note which arguments are pointers, since those have two bytes here and numbers four."""
        records["function"] = self.image.symbols[name] | 1  # a function may start at zero, which ends a list
        mask = sum(pointer << i for i, pointer in enumerate(_POINTERS.get(name, pointers)))
        records["floats"].view("<u4")[..., 0] = mask

    def run(self, calls: Buffer, first: int = 0) -> None:
        """Make the calls from `first` on."""
        tables = self.state, calls.array[int(first) :], self._allowed, self.helpers
        if what := _FAULTS[self._library.chip_run(self._core, *(table.ctypes.data for table in tables))]:
            if what.startswith("stray"):
                what += f" {self.state['address']:#06x}"
            elif what.startswith("stack"):
                what += f", past the {self.stack_top - self.state['stack_bottom']:,} bytes that it has,"
            pc = int(self.state["pc"])
            before = [(address, name) for name, address in self.image.symbols.items() if address <= pc]
            raise ChipFault(f"{what} on {self.image.target.name}, near {pc:#06x} in {max(before)[1]}")

    @contextmanager
    def guarded(self, patience_seconds: float = 2.0) -> Iterator[None]:
        """Stop any one `run` that has more instructions than simavr makes in about `patience_seconds`."""
        self.state["patience"] = patience_seconds * _INSTRUCTIONS_A_SECOND
        yield
