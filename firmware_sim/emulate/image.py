"""What an ELF file puts in a chip's memory."""

from dataclasses import dataclass
from functools import cache
from io import BytesIO

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from firmware_sim.abi import AGENT_ENTRY_POINTS, ENTRY_POINTS, PROOF_ENTRY_POINTS
from firmware_sim.build.avr import DATA_ORIGIN
from firmware_sim.build.toolchain import FLASH_BASE, RAM_BASE, kernel_elf
from firmware_sim.errors import FirmwareError
from firmware_sim.targets import Target


@dataclass(frozen=True, eq=False)
class Image:
    """A program in the memory map of `toolchain.link`."""

    target: Target
    code: bytes
    """Instructions and constants, at `FLASH_BASE`."""
    data: bytes
    """The first values of variables, at `RAM_BASE`. The kernel has no variables."""
    static_bytes: int
    """The RAM that variables take, those that start as zero included."""
    symbols: dict[str, int]
    """Addresses by name. A Thumb function's has its lowest bit set."""

    @property
    def flash_bytes(self) -> int:
        return len(self.code) + len(self.data)


def read_image(target: Target, elf: bytes) -> Image:
    """Load a file from `toolchain.link`, or an object that needs no linking."""
    file = ELFFile(BytesIO(elf))
    text, data, bss = (file.get_section_by_name(name) for name in (".text", ".data", ".bss"))
    assert text is not None
    origin = 0
    if file["e_type"] == "ET_REL":
        origin = FLASH_BASE
        for section in file.iter_sections():
            if section.name in (".rel.text", ".rela.text") or section["sh_flags"] & SH_FLAGS.SHF_WRITE:
                raise FirmwareError(f"the object for {target.name} has {section.name}, so it must be linked")
    table = next(file.iter_sections("SHT_SYMTAB"))
    symbols = {
        symbol.name: origin + symbol["st_value"]
        for symbol in table.iter_symbols()  # type: ignore[attr-defined]
        if symbol["st_info"]["type"] in ("STT_FUNC", "STT_OBJECT")
        # avr-libc's assembly gives some of its functions no type.
        or (
            symbol["st_info"]["bind"] == "STB_GLOBAL"
            and symbol["st_shndx"] == file.get_section_index(".text")
        )
    }
    ram = DATA_ORIGIN if target.avr else RAM_BASE
    ends = [part["sh_addr"] + part["sh_size"] - ram for part in (data, bss) if part is not None]
    return Image(target, text.data(), b"" if data is None else data.data(), max(ends, default=0), symbols)


@cache
def kernel_image(target: Target, proving: bool = False) -> Image:
    """The kernel for `target`, with its soft-float helpers if it needs any, and `assess` if `proving`."""
    return read_image(target, kernel_elf(target, ENTRY_POINTS + PROOF_ENTRY_POINTS * proving))


@cache
def agent_image(target: Target) -> Image:
    """The whole agent for `target`, with what it calls of the kernel and of the soft-float helpers."""
    return read_image(target, kernel_elf(target, AGENT_ENTRY_POINTS))
