"""A whole program: the functions that the entry points reach, their constants, and their names in C."""

import ast
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any

from .function import Export, Facts, Function
from .listing import RESERVED, Listing
from .statements import Statements
from .typed import Typed, identity
from .values import FLOAT, INT, Span, Value, literal
from .writing import Constants, c_text

_SHARPENING_PASSES = 16
"""After these, what is known of the arguments is left as it is. It is true after any number of them."""


def translate(exports: Sequence[Export], typed: Mapping[str, Typed], declared: Mapping[Enum, str]) -> str:
    """The C definitions of `exports`, which need `stdbool.h`, `stddef.h` and `stdint.h`.

    `typed` is numba's view of the functions, and `declared` the enumerators that a header already has. The
    macros `OPERATION` and those of `Function.macro` stand before the definitions.
    Raises `FirmwareError`, with the file and the line, for what is not in the subset.
    """
    program, passes = _Program(exports, typed, declared), 0
    while not program.make_pass(sharpen=passes < _SHARPENING_PASSES):
        passes += 1
    if program.doubts:
        raise program.doubts[0]
    return program.text()


class _Program:
    def __init__(
        self, exports: Sequence[Export], typed: Mapping[str, Typed], declared: Mapping[Enum, str]
    ) -> None:
        self._exports, self._typed, self._declared = exports, typed, declared
        self._functions: dict[tuple[Any, tuple[str, ...]], Function] = {}
        self._constants: Constants = {}
        self._taken = {*RESERVED, *(export.name for export in exports), *declared.values()}
        self._done: dict[Function, bool] = {}
        self.doubts: list[Exception] = []

    def make_pass(self, *, sharpen: bool) -> bool:
        """Translate everything from what the last pass found. Returns whether this one found the same."""
        self._done, self.doubts = {}, []
        for export in self._exports:
            self._enter(export)
        settled = True
        for function in self._functions.values():
            if function.known and not sharpen:
                function.found.arguments = function.known.arguments
            settled &= function.found == function.known
            function.known, function.found = function.found, Facts(written=set(function.found.written))
        return settled

    def _enter(self, export: Export) -> None:
        function = self.callee(export.dispatcher, export.kinds)
        line, arguments = function.node.lineno, function.found.arguments
        for name, declared, given in zip(function.parameters, export.declared, export.given, strict=True):
            if given.endswith("*"):
                if not declared.startswith("const "):
                    function.found.written.add(name)
                elif function.is_written(name):
                    raise function.listing.refusal(line, f"{name} is declared const, and is written through")
            elif given != FLOAT:
                arguments[name] = Span.of(given).join(arguments.get(name))
                if function.exported and function.bits(name) > 32:
                    self.doubts.append(function.listing.refusal(line, f"{name} must plainly stay an int32"))
        if [(each.kind, each.span.inside(Span.of("int32"))) for each in function.results] != [(INT, True)]:
            self.doubts.append(function.listing.refusal(line, "an entry point must return one int32"))

    def callee(self, dispatcher: Any, kinds: tuple[str, ...]) -> Function:
        if (dispatcher, kinds) not in self._functions:
            self._functions[dispatcher, kinds] = self._new_function(dispatcher, kinds)
        function = self._functions[dispatcher, kinds]
        if function not in self._done:
            self._done[function] = False
            Statements(function, self).translate()
            self._done[function] = True
        if not self._done[function]:
            raise function.listing.refusal(function.node.lineno, "it calls itself, so its stack has no bound")
        return function

    def _new_function(self, dispatcher: Any, kinds: tuple[str, ...]) -> Function:
        python = dispatcher.py_func
        listing, line = Listing.of(sys.modules[python.__module__]), python.__code__.co_firstlineno
        nodes = (node for node in listing.tree.body if isinstance(node, ast.FunctionDef))
        node = next((each for each in nodes if line in [n.lineno for n in each.decorator_list[:1]]), None)
        if node is None:
            raise listing.refusal(line, "a function must be defined at the top of its module")
        if dispatcher.targetoptions.get("fastmath"):
            raise listing.refusal(line, "fastmath gives other bits on each machine")
        if not (typed := self._typed.get(identity(python))):
            raise listing.refusal(line, "this release of numba does not show the types to check it against")
        for operation in typed.operations:
            if operation.is_double:
                raise listing.refusal(operation.line, "numba works this out in float64")
            if operation.result == "uint64" and operation.name in ("sub", "isub", "neg", "invert"):
                raise listing.refusal(
                    operation.line, "numba works this out in uint64: take int32() of each part"
                )
        for export in self._exports:
            if export.is_plain and (export.dispatcher, export.kinds) == (dispatcher, kinds):
                return Function(export.name, listing, node, kinds, typed, exported=True)
        return Function(
            self._new_name(listing, node.name, node.name.lstrip("_")), listing, node, kinds, typed
        )

    def _new_name(self, listing: Listing, source: str, wanted: str) -> str:
        """C has one space of names, with no underscore in front. A clash adds the module's name."""
        own = set() if wanted == source else listing.names
        longer = f"{listing.path.stem}_{wanted}"
        longer = longer.upper() if wanted.isupper() else longer
        names = (wanted, longer, *(f"{longer}_{n}" for n in range(2, len(self._taken))))
        self._taken.add(name := next(name for name in names if name not in self._taken and name not in own))
        return name

    def constant(self, listing: Listing, name: str, value: Value) -> Value:
        listing, name = listing.home(name)
        if (listing, name) not in self._constants:
            self._constants[listing, name] = self._new_name(listing, name, name.lstrip("_").upper()), value
        return replace(value, text=self._constants[listing, name][0], operator="")

    def member(self, member: Enum) -> Value:
        value = literal(member.value)
        if member in self._declared:
            return replace(value, text=self._declared[member], operator="")
        listing = Listing.of(sys.modules[type(member).__module__])
        key = listing, f"{type(member).__name__}.{member.name}"
        if key not in self._constants:
            name = re.sub(r"(?<=[a-z])(?=[A-Z])|\.", "_", key[1]).lstrip("_").upper()
            self._constants[key] = self._new_name(listing, name, name), value
        return replace(value, text=self._constants[key][0], operator="")

    def text(self) -> str:
        for function in self._done:
            function.found = function.known or function.found
        entries = [(export, self._functions[export.dispatcher, export.kinds]) for export in self._exports]
        return c_text(entries, list(self._done), self._constants)
