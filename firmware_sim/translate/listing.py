"""A Python module as its author wrote it, and C laid out for a reader."""

import ast
import inspect
import re
import sys
import textwrap
import tokenize
from functools import cache
from importlib.util import resolve_name
from io import StringIO
from pathlib import Path
from types import ModuleType

from firmware_sim.errors import FirmwareError

WIDTH = 110
INDENT = "    "
INTRINSICS = Path(__file__).with_name("intrinsics.c").read_text().strip().split("\n\n")
"""Definitions in C, each of which uses only those before it."""


def defined_name(definition: str) -> str:
    found = re.search(r"(?m)^OPERATION \w+ (\w+)|^typedef .* (\w+);|^#define (\w+)", definition)
    assert found
    return found[found.lastindex or 0]


RESERVED = frozenset(map(defined_name, INTRINSICS)) | set(
    """alignas alignof asm auto bitand bitor bool case catch char compl concept const constexpr
    decltype default
    delete do double enum explicit export extern false float friend goto inline int long mutable namespace new
    noexcept nullptr operator private protected public register requires restrict short signed sizeof static
    struct switch template this throw true typedef typeid typename typeof union unsigned using virtual void
    volatile xor main linux unix i386 AVR NULL
    OPERATION HELPER BUSY_HELPER ENTRY_POINT NO_LIBC APART""".split()  # noqa: SIM905
)
"""Names that C, C++ or a compiler has taken."""


class Listing:
    """A module's syntax tree, comments and imports."""

    def __init__(self, module: ModuleType) -> None:
        self.module, self.path = module, Path(inspect.getfile(module))
        self.text = inspect.getsource(module)
        self.tree, self.lines = ast.parse(self.text), self.text.splitlines()
        tokens = tokenize.generate_tokens(StringIO(self.text).readline)
        self.comments = {
            token.start[0]: words
            for token in tokens
            if token.type == tokenize.COMMENT
            and (words := re.sub(r"# *(noqa|type|fmt):.*", "", token.string).strip("# "))
        }
        self.names = {getattr(node, "id", None) or getattr(node, "arg", "") for node in ast.walk(self.tree)}
        self.imports = {
            alias.asname or alias.name: (
                resolve_name("." * node.level + (node.module or ""), module.__package__),
                alias.name,
            )
            for node in self.tree.body
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        """For each imported name, the module that it came from and its name there."""

    @staticmethod
    @cache
    def of(module: ModuleType) -> "Listing":
        return Listing(module)

    def home(self, name: str) -> tuple["Listing", str]:
        """The module that defines a global, and its name there."""
        if name in self.imports:
            module, original = self.imports[name]
            return Listing.of(sys.modules[module]).home(original)
        return self, name

    def remarks(self, first: int, last: int) -> str:
        """The comments on these lines, as one."""
        return " ".join(self.comments[n] for n in range(first, last + 1) if n in self.comments)

    def remarks_above(self, line: int) -> str:
        """The comments that have lines of their own just before this one."""
        first = line
        while self.lines[first - 2].lstrip().startswith("#"):
            first -= 1
        return self.remarks(first, line - 1)

    def segment(self, node: ast.expr) -> str:
        return ast.get_source_segment(self.text, node) or ""

    def refusal(self, line: int, cause: str) -> FirmwareError:
        return FirmwareError(
            f"{self.path}:{line}: cannot be translated to C: {cause}\n    {self.lines[line - 1].strip()}"
        )


def docstring(node: ast.stmt | None) -> str:
    """The words of a statement that is only a string, less any examples in Python."""
    match node:
        case ast.Expr(value=ast.Constant(value=str(text))):
            paragraphs = inspect.cleandoc(text).split("\n\n")
            return "\n\n".join(each for each in paragraphs if not each.startswith(">>>"))
    return ""


def comment(text: str, indent: str = "") -> list[str]:
    """`text` as the lines of a C comment."""
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)  # no comment marks, no trigraphs
    if not text:
        return []
    if "\n" not in text:
        text = textwrap.fill(text, WIDTH - len(indent) - len("/*  */"))
    first, *rest = text.splitlines()
    lines = [f"{indent}/* {first}", *(f"{indent} * {line}".rstrip() for line in rest)]
    return [*lines[:-1], lines[-1] + " */"]


def laid_out(code: str, remark: str, indent: str, *, breaking: bool = True) -> list[str]:
    """A statement and its comment, in lines of at most `WIDTH` where the code has a place to break."""
    beside = comment(remark)
    if len(beside) == 1 and len(line := f"{indent}{code} {beside[0]}") <= WIDTH:
        return [line]
    lines, line = comment(remark, indent), indent + code
    while breaking and len(line) > WIDTH:
        places = [
            (line.count("(", 0, found.end()) - line.count(")", 0, found.end()), -found.end())
            for found in re.finditer(r", | (?=(&&|\|\||[?:+|]) )", line[:WIDTH])
            if found.start() > len(indent) + WIDTH // 4
        ]
        if not places:
            break
        end = -min(places)[1]  # the last of those in the fewest brackets
        lines.append(line[:end].rstrip())
        line = indent + 2 * INDENT + line[end:]
    return [*lines, line]
