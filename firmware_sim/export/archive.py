"""A static library in the format of GNU `ar`, so that a build for a chip needs no binutils."""

import struct
from collections.abc import Mapping
from io import BytesIO

from elftools.elf.elffile import ELFFile

_MAGIC = b"!<arch>\n"


def static_library(objects: Mapping[str, bytes]) -> bytes:
    """An archive of ELF objects (names of at most 15 characters), with the index that linkers search."""
    members, starts, names = b"", [], b""
    for name, content in objects.items():
        for symbol in _exported(content):
            starts.append(len(members))
            names += symbol.encode() + b"\0"
        members += _member(f"{name}/", content)

    def index(first_member: int) -> bytes:
        offsets = (first_member + start for start in starts)
        return _MAGIC + _member("/", struct.pack(f">{1 + len(starts)}I", len(starts), *offsets) + names)

    return index(len(index(0))) + members


def _member(name: str, content: bytes) -> bytes:
    # No date and no owner: the same kernel gives the same bytes.
    header = f"{name:<16}{0:<12}{0:<6}{0:<6}{644:<8}{len(content):<10}`\n"
    return header.encode() + content + b"\n" * (len(content) % 2)


def _exported(content: bytes) -> list[str]:
    table = next(ELFFile(BytesIO(content)).iter_sections("SHT_SYMTAB"))
    return [
        symbol.name
        for symbol in table.iter_symbols()  # type: ignore[attr-defined]
        if symbol["st_info"]["bind"] == "STB_GLOBAL" and symbol["st_shndx"] != "SHN_UNDEF"
    ]
