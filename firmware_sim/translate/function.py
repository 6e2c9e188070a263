"""What is known of one function, which grows sharper with each pass over the program."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .listing import Listing
from .typed import Typed
from .values import ANY, BOOL, ELEMENTS, FLOAT, INT, SIGNED, Span, Value

Scope = dict[str, Value]
"""The variables that are certainly assigned at some point, as they read there."""
_PLAIN = {"float": "float32", "float *": "float32*", "int32_t": "int32", "uint8_t *": "uint8*"}


@dataclass(frozen=True)
class Export:
    """An entry point, which returns an int32_t."""

    name: str
    dispatcher: Any
    declared: Sequence[str]
    """Its parameters' types in C."""
    given: Sequence[str]
    """And in numba: `int32`, `float32*`."""

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(
            INT if kind.startswith(("int", "uint")) and kind[-1] != "*" else kind for kind in self.given
        )

    @property
    def is_plain(self) -> bool:
        """Whether the function can have these very types. If not, a small one converts its arguments."""
        pairs = zip(self.declared, self.given, strict=True)
        return all(_PLAIN.get(declared.removeprefix("const ")) == given for declared, given in pairs)


@dataclass
class Facts:
    """What one pass found. The next one declares its variables from them."""

    arguments: dict[str, Span] = field(default_factory=dict)
    """What the callers pass."""
    spans: dict[str, Span] = field(default_factory=dict)
    """All that each variable holds. The results are the variables `0`, `1` and so on."""
    read: set[str] = field(default_factory=set)
    """The names in its C that are more than assigned to."""
    written: set[str] = field(default_factory=set)
    """The pointers that are written through, here or wherever they are passed on."""


@dataclass(eq=False)
class Function:
    """A function for one set of kinds of argument."""

    name: str
    listing: Listing
    node: ast.FunctionDef
    kinds: tuple[str, ...]
    typed: Typed
    exported: bool = False
    known: Facts | None = None
    found: Facts = field(default_factory=Facts)
    results: list[Value] = field(default_factory=list)
    writes: bool = False
    head: str = ""
    body: list[str] = field(default_factory=list)

    @property
    def parameters(self) -> list[str]:
        return [argument.arg for argument in self.node.args.args]

    @property
    def macro(self) -> str:
        """What stands before its definition."""

        def loops(node: ast.AST) -> list[ast.AST]:
            return [each for each in ast.walk(node) if isinstance(each, ast.For | ast.While)]

        nested = any(len(loops(loop)) > 1 for loop in loops(self.node))
        return "ENTRY_POINT" if self.exported else "BUSY_HELPER" if nested else "HELPER"

    def bits(self, variable: str) -> int:
        if self.exported and variable == "0":
            return 32
        return (self.known.spans.get(variable, ANY) if self.known else ANY).bits

    def is_written(self, variable: str) -> bool:
        return variable in self.found.written

    def type_of(self, variable: str, kind: str) -> str:
        """A variable's C type, ready to be followed by its name."""
        if kind.endswith("*"):
            return f"{'const ' * (not self.is_written(variable))}{ELEMENTS[kind[:-1]]} *"
        return {INT: SIGNED[self.bits(variable)], BOOL: "bool", FLOAT: "float"}[kind] + " "

    def variable(self, variable: str, text: str, kind: str, span: Span) -> Value:
        """Note what a variable holds, and return how it reads."""
        if kind == INT:
            self.found.spans[variable] = span.join(self.found.spans.get(variable))
        origins = frozenset([(self, variable)] if kind.endswith("*") else [])
        return Value(text, kind, "", span, self.bits(variable) if kind == INT else 16, origins=origins)


def write_through(pointer: Value) -> None:
    for function, variable in pointer.origins:
        function.found.written.add(variable)
