"""What a run of machine code costs. Instructions and FLOPs are exact; cycles assume zero wait states."""

import re
from dataclasses import dataclass
from functools import cache

import capstone

from firmware_sim.errors import ChipFault
from firmware_sim.targets import Target


@dataclass(frozen=True)
class Timing:
    """A core's cycles for each instruction. One that is not listed takes 1."""

    by_mnemonic: dict[str, int]
    """Cycles by a pattern for the mnemonic's start. The first that matches counts."""
    taken: int
    """What a taken branch, call or return adds."""
    pipelined: str = "$^"
    """The loads of which n in a row take n + 1 cycles."""
    return_by_pop: int = 0
    fpu_stall: int = 0
    """What a floating-point operation adds when the very next instruction uses its result."""


TIMINGS = {
    "cortex-m4": Timing(
        {"vdiv|vsqrt": 14, "vn?ml[as]|vfn?m[as]": 3, "ldrd|strd": 3, "v?ldr|vstr": 2, "[su]div": 7},
        taken=2,
        pipelined="ldr(?!d)",
        fpu_stall=1,
    ),
    "cortex-m0plus": Timing({"ldr|str|bl$": 2}, taken=1, return_by_pop=1),
    "cortex-m0": Timing({"ldr|str|bl$": 2}, taken=2, return_by_pop=1),
    # RISC-V fixes no timing. This is a short in-order pipeline with the Cortex-M4's division.
    "rv32": Timing({"fdiv|fsqrt": 14, "div|rem": 33, r"(c\.)?f?l[bhw]": 2}, taken=2),
}

SOFT_FLOAT_FLOPS = re.compile(r"__aeabi_[fd](add|r?sub|mul|div)|__(add|sub|mul|div)[sd]f3")
"""The helpers whose every call is one floating-point operation."""

_ONE_FLOP = re.compile(r"v(add|sub|n?mul|div|sqrt)|f(add|sub|mul|div|sqrt)\.")
_TWO_FLOPS = re.compile(r"vn?ml[as]|vfn?m[as]|fn?m(add|sub)\.")
_MULTIPLE = re.compile(r"v?(push|pop|ldm|stm)")


@cache
def _decoder(thumb: bool) -> capstone.Cs:
    if thumb:
        return capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)
    return capstone.Cs(capstone.CS_ARCH_RISCV, capstone.CS_MODE_RISCV32 | capstone.CS_MODE_RISCVC)


def _decode(target: Target, code: bytes) -> list[tuple[str, str]]:
    """Each instruction's mnemonic and operands."""
    decoded, size = [], 0
    for _, length, mnemonic, operands in _decoder(target.thumb).disasm_lite(code, 0):
        decoded.append((mnemonic, operands))
        size += length
    if size != len(code):
        raise ChipFault(f"cannot decode {code[size : size + 4].hex()}, which {target.name} ran")
    return decoded


def block_cost(target: Target, code: bytes) -> tuple[int, int, int]:
    """The instructions, FLOPs and cycles of straight-line `code`, without what a taken branch adds."""
    timing, instructions = TIMINGS[target.timing], _decode(target, code)
    flops = cycles = 0
    after_load, pending = False, None
    for mnemonic, operands in instructions:
        operations = 2 if _TWO_FLOPS.match(mnemonic) else 1 if _ONE_FLOP.match(mnemonic) else 0
        names = re.findall(r"\w+", operands)
        flops, cycles = flops + operations, cycles + timing.fpu_stall * (pending in names)
        pending = names[0] if operations else None
        loads = bool(re.match(timing.pipelined, mnemonic))
        if _MULTIPLE.match(mnemonic):
            registers = operands.partition("{")[2]
            words = (registers.count(",") + 1) * (2 if registers.startswith("d") else 1)
            cycles += 1 + words + timing.return_by_pop * ("pc" in registers)
        elif loads and after_load:
            cycles += 1
        else:
            cycles += next((n for start, n in timing.by_mnemonic.items() if re.match(start, mnemonic)), 1)
        after_load = loads
    return len(instructions), flops, cycles
