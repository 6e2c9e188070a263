"""A whole program: the functions that the entry points reach, their constants, and their order."""

import ast
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise
from typing import Any

from .function import Facts, Function
from .listing import INDENT, INTRINSICS, RESERVED, WIDTH, Listing, comment, defined_name, docstring, laid_out
from .statements import Statements
from .typed import Typed, identity
from .values import FLOAT, INT, Span, Value, literal

_SHARPENING_PASSES = 16
"""After these, what is known of the arguments is left as it is. It is true after any number of them."""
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
        self._constants: dict[tuple[Listing, str], tuple[str, Value]] = {}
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
        # A helper that only the host's lanes need is not called in C, and would be unused.
        live = [self._functions[export.dispatcher, export.kinds] for export in self._exports]
        for function in live:
            live += [each for each in self._done if each.name in function.found.read and each not in live]
        used = {name for function in live for name in function.found.read}
        parts: list[str] = []
        for listing in self._in_import_order():
            parts += self._module(listing, [each for each in live if each.listing is listing], used)
        if converting := [self._converter(export) for export in self._exports if not export.is_plain]:
            parts += [
                *comment("---- Entry points whose types are not the source's ".ljust(WIDTH - 6, "-")),
                *converting,
            ]
        for definition in reversed(INTRINSICS):
            if any(re.search(rf"\b{defined_name(definition)}\b(?![^/]*\*/)", part) for part in parts):
                parts.insert(0, definition)
        return "\n\n".join(parts) + "\n"

    def _converter(self, export: Export) -> str:
        function = self._functions[export.dispatcher, export.kinds]
        parameters, arguments = [], []
        for name, declared, kind in zip(function.parameters, export.declared, function.kinds, strict=True):
            own, spelled = function.type_of(name, kind).strip(), name + "_" * (name in RESERVED)
            parameters.append(f"{declared} {spelled}".replace("* ", "*"))
            arguments.append(spelled if own == declared else f"({own}){spelled}")
        head = laid_out(f"ENTRY_POINT int32_t {export.name}({', '.join(parameters)})", "", "")
        body = laid_out(f"return {function.name}({', '.join(arguments)});", "", INDENT)
        return "\n".join([*head, "{", *body, "}"])

    def _in_import_order(self) -> list[Listing]:
        wanted = [function.listing for function in self._done] + [listing for listing, _ in self._constants]
        by_name, order, seen = {listing.module.__name__: listing for listing in wanted}, [], set()

        def visit(name: str) -> None:
            if name in by_name and name not in seen:
                seen.add(name)
                for module, item in by_name[name].imports.values():
                    visit(module)
                    visit(f"{module}.{item}")
                order.append(by_name[name])

        for name in by_name:
            visit(name)
        return order

    def _module(self, listing: Listing, functions: list[Function], used: set[str]) -> Iterator[str]:
        title = f"{listing.module.__name__.replace('.', '/')}.py"
        about = docstring(listing.tree.body[0])
        yield "\n".join(comment(f"---- {title} ".ljust(WIDTH - 6, "-") + f"\n\n{about}" * bool(about)))
        if defines := list(self._defines(listing, listing.tree.body, "", used)):
            yield "\n".join(defines).strip()
        functions.sort(key=lambda function: function.node.lineno)
        for i, function in enumerate(functions):
            if any(function.name in each.found.read for each in functions[:i]):
                yield "\n".join(laid_out(f"{'static ' * (not function.exported)}{function.head};", "", ""))
        for function in functions:
            above = listing.remarks(function.node.decorator_list[0].lineno, function.node.lineno)
            head = f"{function.macro} {function.head}"
            about = docstring(function.node.body[0])
            yield "\n".join([*comment(about), *laid_out(head, above, ""), "{", *function.body, "}"])

    def _defines(self, listing: Listing, body: list[ast.stmt], owner: str, used: set[str]) -> Iterator[str]:
        """The constants that a module or an enumeration assigns, with their comments."""
        for node, following in pairwise([*body, None]):
            if isinstance(node, ast.ClassDef):
                if members := list(self._defines(listing, node.body, f"{node.name}.", used)):
                    yield from ["", *comment(docstring(node.body[0])), *members, ""]
            elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                stored = (
                    each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store)
                )
                keys = [(listing, owner + each.id) for each in stored if isinstance(each, ast.Name)]
                defined = [self._constants[key] for key in keys if key in self._constants]
                defined = [(name, value) for name, value in defined if name in used]
                words = listing.remarks(node.lineno, node.end_lineno or 0) or docstring(following)
                if defined:
                    yield from comment(listing.remarks_above(node.lineno))
                for name, value in defined:
                    yield from _define(name, value, listing.segment(node.value) * (len(keys) == 1), words)


def _define(name: str, value: Value, source: str, words: str) -> list[str]:
    """A macro. Its comment starts with how the source works the number out, if it does."""
    source = re.sub(r"^\w*(int|float)\d+\((.*)\)$", r"\2", source.strip())
    if value.kind == INT and source.lower().startswith(("0x", "0b")):
        value = literal(value.span.low, hexadecimal=True)
    how = "" if re.fullmatch(r"-?\d[\w.]*|True|False", source) else source
    remark = " ".join(": ".join(filter(None, [how, words])).split())
    return laid_out(f"#define {name} {value.operand('[]')}", remark, "", breaking=False)
