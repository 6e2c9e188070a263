"""The instruction sets that the kernel is built for, and the boards that carry them. One row adds either."""

import math
from dataclasses import dataclass, replace

from .errors import FirmwareError

KIB = 1024
MAX_MEMORY_BYTES = 256 * KIB * KIB


@dataclass(frozen=True)
class Target:
    """A core, as LLVM, the linker and the emulator name it."""

    name: str
    triple: str
    """In four parts: with three, the soft-float helpers get the wrong names."""
    cpu: str = ""
    features: str = ""
    abi: str = ""
    fpu: bool = True
    """Whether float32 is done in hardware and passed in its own registers."""
    zig: tuple[str, str] = ("", "")
    """`-target` and `-mcpu` for `zig cc`."""
    emulator_cpu: str = ""
    """The name of unicorn's constant for this core, or simavr's name for an AVR."""
    timing: str = ""
    """Its table in `cycles.TIMINGS`."""

    @property
    def thumb(self) -> bool:
        return self.triple.startswith("thumb")

    @property
    def avr(self) -> bool:
        return self.triple.startswith("avr")


# Allows VMLA, which rounds its product and so keeps the bits, and drops the padding before loops.
_DENSE_FPU = "-slowfpvmlx,-loop-align"

# fmt: off
TARGETS = {target.name: target for target in (
    Target("cortex-m4", "thumbv7em-unknown-none-eabihf", "cortex-m4", _DENSE_FPU, "", True,
           ("thumb-freestanding-eabihf", "cortex_m4+vfp4d16sp"), "UC_CPU_ARM_CORTEX_M4", "cortex-m4"),
    Target("cortex-m33", "thumbv8m.main-unknown-none-eabihf", "cortex-m33", _DENSE_FPU, "", True,
           ("thumb-freestanding-eabihf", "cortex_m33+fp_armv8d16sp"), "UC_CPU_ARM_CORTEX_M33", "cortex-m4"),
    Target("cortex-m0plus", "thumbv6m-unknown-none-eabi", "cortex-m0plus", "", "", False,
           ("thumb-freestanding-eabi", "cortex_m0plus"), "UC_CPU_ARM_CORTEX_M0", "cortex-m0plus"),
    Target("rv32imc", "riscv32-unknown-none-elf", "generic-rv32", "+m,+c", "ilp32", False,
           ("riscv32-freestanding-none", "generic_rv32+m+c"), "UC_CPU_RISCV32_SIFIVE_E31", "rv32"),
    Target("rv32imafc", "riscv32-unknown-none-elf", "generic-rv32", "+m,+a,+f,+c", "ilp32f", True,
           ("riscv32-freestanding-none", "generic_rv32+m+a+f+c"), "UC_CPU_RISCV32_SIFIVE_U34", "rv32"),
)}
# fmt: on

HOST = Target("host", "")
"""The machine that runs the build: a shared library for the baseline of its architecture."""
SOURCE = Target("c", "")
"""Any machine with a C compiler."""
BY_SOURCE = ("esp32",)
"""Chips whose core LLVM lacks. Their own compilers build the C source, and they are not emulated."""


@dataclass(frozen=True)
class Board:
    """A chip: a target with its memory and its clock."""

    name: str
    target: Target
    ram_bytes: int
    flash_bytes: int
    mhz: float

    def __post_init__(self) -> None:
        if not isinstance(self.target, Target) or not self.target.emulator_cpu:
            raise FirmwareError(f"board {self.name}: its target must be one of firmware_sim.targets.TARGETS")
        for what, size in (("ram", self.ram_bytes), ("flash", self.flash_bytes)):
            if not (isinstance(size, int) and 0 < size <= MAX_MEMORY_BYTES):
                limit = f"a whole number of bytes from 1 to {MAX_MEMORY_BYTES:,}"
                raise FirmwareError(f"board {self.name}: {what} must be {limit}, not {size!r}")
        if not (isinstance(self.mhz, int | float) and 0 < self.mhz < math.inf):
            raise FirmwareError(f"board {self.name}: mhz must be a number above zero, not {self.mhz!r}")


_CORTEX_M0 = replace(TARGETS["cortex-m0plus"], timing="cortex-m0")  # the same code, with slower branches
_AVR = Target("atmega328p", "avr-unknown-unknown", "atmega328p", fpu=False, emulator_cpu="atmega328p")

BOARDS = {
    board.name: board
    for board in (
        Board("xmc1404", _CORTEX_M0, 16 * KIB, 64 * KIB, 48),
        Board("stm32g483", TARGETS["cortex-m4"], 128 * KIB, 512 * KIB, 96),
        Board("rp2040", TARGETS["cortex-m0plus"], 264 * KIB, 2048 * KIB, 133),
        Board("esp32-c3", TARGETS["rv32imc"], 320 * KIB, 4096 * KIB, 160),
        Board("atmega328p", _AVR, 2 * KIB, 32 * KIB, 16),
    )
}

_BARE_CORE = (16 * KIB * KIB, 16 * KIB * KIB, 100)  # a target named alone: ample memory and a round clock
_FIGURES = {"ram": "ram_bytes", "flash": "flash_bytes", "mhz": "mhz"}
_SUFFIXES = {"k": KIB, "kb": KIB, "kib": KIB, "m": KIB * KIB, "mb": KIB * KIB, "mib": KIB * KIB}


def find_board(mcu: str | Board) -> Board:
    """The board that `mcu` spells: a target or a board, then any figures: `cortex-m4,ram=16k,mhz=48`."""
    if isinstance(mcu, Board):
        return mcu
    name, *figures = (part.strip() for part in str(mcu).lower().split(","))
    if name in BY_SOURCE:
        raise FirmwareError(
            f"mcu: {name} cannot be emulated; `spmds build --target {name}` gives its C source"
        )
    if name not in TARGETS and name not in BOARDS:
        raise FirmwareError(
            f"mcu: {name!r} is neither a target ({', '.join(TARGETS)}) nor a board ({', '.join(BOARDS)})"
        )
    board = BOARDS.get(name) or Board(name, TARGETS[name], *_BARE_CORE)
    for figure in figures:
        key, _, text = (part.strip() for part in figure.partition("="))
        if key not in _FIGURES:
            raise FirmwareError(f"mcu: {figure!r} is not one of ram=BYTES, flash=BYTES, mhz=CLOCK")
        digits = text.rstrip("kmib")
        try:
            value = float(text) if key == "mhz" else int(digits) * {"": 1, **_SUFFIXES}[text[len(digits) :]]
        except (ValueError, KeyError):
            example = "48" if key == "mhz" else "16384 or 16k"
            raise FirmwareError(f"mcu: {key} is {text!r}; expected a number such as {example}") from None
        board = replace(board, **{_FIGURES[key]: value})  # type: ignore[arg-type]
    return board


def find_target(name: str) -> Target:
    """The target of this name or of this board. `host` and `c` are targets too."""
    if name in (SOURCE.name, *BY_SOURCE):
        return SOURCE
    return HOST if name == HOST.name else find_board(name).target
