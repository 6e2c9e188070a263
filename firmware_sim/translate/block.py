"""The lines of a C function, with the source's comments in their places."""

import re
from dataclasses import dataclass, replace

from .listing import INDENT, Listing, comment, laid_out


@dataclass(frozen=True)
class Line:
    depth: int
    code: str
    remark: str = ""
    declares: str = ""
    """The variable that it declares, if any."""
    type: str = ""


class Block:
    """Takes statements in the source's order, and carries over what stands between them."""

    def __init__(self, listing: Listing, after: int) -> None:
        self._listing, self._reached = listing, after
        self._remark = ""
        self.lines: list[Line] = []
        self.depth = 1

    def mark(self) -> tuple[int, int, str]:
        return len(self.lines), self._reached, self._remark

    def rewind(self, mark: tuple[int, int, str]) -> None:
        length, self._reached, self._remark = mark
        del self.lines[length:]

    def reach(self, first: int, last: int) -> None:
        """Copy comments and blank lines up to line `first`. Those on to `last` go with the next code."""
        words: list[str] = []
        for number in range(self._reached + 1, first + 1):
            blank = not self._listing.lines[number - 1].strip()
            if words and (blank or number == first):
                self.lines.append(Line(self.depth, "", "\n".join(words)))
                words = []
            if blank:
                self.lines.append(Line(0, ""))
            elif number in self._listing.comments:
                words.append(self._listing.comments[number])
        self._remark, self._reached = self._listing.remarks(first, last), last

    def add(self, code: str, declares: str = "", type: str = "") -> None:
        self.lines.append(Line(self.depth, code, self._remark, declares, type))
        self._remark = ""

    def hoist(self, variable: str, name: str, type: str, start: int) -> None:
        """Declare a variable before line `start`, in place of its declarations after it."""
        inner = (
            replace(line, declares="", type="") if line.declares == variable else line
            for line in self.lines[start:]
            if (line.declares, line.code) != (variable, f"{name};")
        )
        self.lines[start:] = [Line(self.depth, f"{name};", "", variable, type), *inner]

    def names_read(self) -> set[str]:
        code = (re.sub(r"^\w+( [-+*&|^]?= |;)", "", line.code) for line in self.lines)
        return set(re.findall(r"\w+", " ".join(code)))

    def text(self) -> list[str]:
        text: list[str] = []
        for line in self.lines:
            indent = INDENT * line.depth
            if line.code:
                text += laid_out(line.type + line.code, line.remark, indent)
            else:
                text += comment(line.remark, indent) or [""]
        return text
