"""Finds the lines of Python behind a call in LLVM IR."""

import linecache
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from .frontend import Lowered


def place(file: str, line: int) -> str:
    return f"{file}:{line}: {linecache.getline(file, line).strip()}".rstrip(": ")


def _linked_name(name: str) -> str:
    """What LLVM calls `llvm.pow.f32` is `powf` to the linker."""
    found = re.match(r"llvm\.(\w+)\.f(32|64)", name)
    return found[1] + "f" * (found[2] == "32") if found else name


def lines_that_reach(lowered: Lowered, symbols: Iterable[str]) -> list[str]:
    """The user's own lines that lead to any of `symbols` through numba's code. The IR must have lines."""
    files = {
        Path(typed.file).name: typed.file for typed in lowered.typed.values() if typed.file != "<string>"
    }
    notes = dict(re.findall(r"(?m)^!(\d+) = (.*)$", lowered.ir))
    found = re.findall(r'(?ms)^define [^@]*@"?([^"(]+)"?\((.*?)\n(.*?)^}', lowered.ir)
    bodies = {name: body for name, _, body in found}

    def field(note: str, name: str) -> str:
        value = re.search(rf'\b{name}: [!"]?([^,")]+)', notes.get(note, ""))
        return value[1] if value else ""

    def file_of(head: str) -> str | None:
        note = re.search(r"!dbg !(\d+)", head)
        return files.get(Path(field(field(note[1], "file"), "filename")).name) if note else None

    own = {name: file for name, head, _ in found if (file := file_of(head))}
    wanted, visiting = set(symbols), set()

    def leads(text: str) -> bool:
        return any(map(reaches, re.findall(r'@"?([^\s"(,)]+)', text)))

    @cache
    def reaches(name: str) -> bool:
        if _linked_name(name) in wanted:
            return True
        if name in own or name in visiting:
            return False
        visiting.add(name)
        return leads(bodies.get(name, ""))

    lines = {
        (file, int(field(note[1], "line")))
        for name, file in own.items()
        for instruction in bodies[name].splitlines()
        if (note := re.search(r"!dbg !(\d+)", instruction)) and leads(instruction)
    }
    return [place(*line) for line in sorted(lines)]
