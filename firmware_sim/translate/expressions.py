"""Python's expressions as C's."""

import ast
import builtins
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import Any, NoReturn, Protocol

import numpy as np

from . import integers
from .calls import built_in
from .conditions import condition
from .function import Function, Scope, write_through
from .listing import Listing
from .values import (
    BOOL,
    FLOAT,
    INT,
    SYMBOLS,
    Span,
    Value,
    call,
    choice,
    infix,
    literal,
    logical,
    made_of,
    negation,
    prefix,
)


class Surroundings(Protocol):
    """What a function needs of the rest of the program."""

    doubts: list[Exception]
    """Refusals that a later pass may lift, once it knows the integers better."""

    def constant(self, listing: Listing, name: str, value: Value) -> Value: ...
    def member(self, member: Enum) -> Value: ...
    def callee(self, dispatcher: Any, kinds: tuple[str, ...]) -> Function: ...


class Expressions:
    """Translates the expressions of `function`."""

    def __init__(self, function: Function, program: Surroundings) -> None:
        self.function, self.listing, self.program = function, function.listing, program
        names = (node for node in ast.walk(function.node) if isinstance(node, ast.Name))
        self.locals = {*function.parameters, *(node.id for node in names if isinstance(node.ctx, ast.Store))}

    def refuse(self, node: ast.expr | ast.stmt, cause: str) -> NoReturn:
        raise self.listing.refusal(node.lineno, cause)

    def doubt(self, node: ast.expr | ast.stmt, cause: str) -> None:
        self.program.doubts.append(self.listing.refusal(node.lineno, cause))

    def value(self, node: ast.expr, scope: Scope) -> Value:
        match node:
            case ast.Constant(value=int(number)):
                spelled = self.listing.lines[node.lineno - 1].encode()[node.col_offset :]
                return literal(number, hexadecimal=spelled[:2].lower() in (b"0x", b"0b"))
            case ast.Name(id=name) if name in self.locals:
                return scope.get(name) or self.refuse(node, f"{name} is not assigned on every path to here")
            case ast.Name() | ast.Attribute():
                return self._global(node)
            case ast.Subscript():
                element, kind = self.element(node, scope)
                return element if kind == FLOAT else integers.promoted(element, kind)
            case ast.BinOp(left, operator, right) if type(operator) in SYMBOLS:
                return self._binary(node, SYMBOLS[type(operator)], *self.operands([left, right], scope))
            case ast.UnaryOp(ast.Not()) | ast.Compare():
                return condition(self, node, scope)[0]
            case ast.BoolOp(values=parts):
                if any(self.value(part, scope).kind != BOOL for part in parts):
                    self.refuse(node, "outside a test, `and` and `or` take only booleans")
                return condition(self, node, scope)[0]
            case ast.UnaryOp(operator, operand):
                return self._unary(node, operator, self.value(operand, scope))
            case ast.IfExp(test, then, otherwise):
                known, yes, no = condition(self, test, scope)
                return self.either(node, known, self.value(then, yes), self.value(otherwise, no))
            case ast.Call():
                value, callee = self.call(node, scope)
                if not value.kind or (callee and len(callee.results) > 1):
                    self.refuse(node, "only a call with one result can stand inside an expression")
                return value
        self.refuse(node, f"`{ast.unparse(node)}` is not in the subset")

    def operands(self, nodes: Sequence[ast.expr], scope: Scope) -> list[Value]:
        """Values that C may work out in any order."""
        values = [self.value(node, scope) for node in nodes]
        if any(value.writes for value in values) and sum(value.reads for value in values) > 1:
            self.refuse(nodes[0], "a call that writes memory needs a statement of its own: C fixes no order")
        return values

    def either(self, node: ast.expr, test: Value, then: Value, otherwise: Value) -> Value:
        if then.kind != otherwise.kind and not (then.is_whole and otherwise.is_whole):
            self.refuse(node, f"one choice is {then.kind} and the other {otherwise.kind}")
        return choice(test, then, otherwise)

    def element(self, node: ast.Subscript, scope: Scope, *, written: bool = False) -> tuple[Value, str]:
        """`pointer[index]`, and its type."""
        pointer, index = self.operands([node.value, node.slice], scope)
        if not (pointer.is_pointer and index.is_whole):
            self.refuse(node, "only a pointer can be indexed, and only by an integer")
        if written:
            write_through(pointer)
            self.function.writes = True
        kind, text = pointer.kind[:-1], f"{pointer.operand('[]')}[{integers.offset(index).text}]"
        element = replace(made_of(text, FLOAT, "", pointer, index), reads=True)
        return element if kind == FLOAT else replace(element, kind=INT, span=Span.of(kind)), kind

    def once(self, nodes: Sequence[ast.expr], scope: Scope) -> None:
        """Check what Python works out once, and the C several times."""
        if any(self.value(node, scope).writes for node in nodes):
            self.refuse(nodes[0], "a call that writes memory needs a statement of its own here")

    def _binary(self, node: ast.expr, symbol: str, left: Value, right: Value) -> Value:
        if left.kind == right.kind == FLOAT and symbol in ("+", "-", "*", "/"):
            return infix(left, symbol, right, FLOAT)
        if left.kind == right.kind == BOOL and symbol in "&|^":
            if symbol == "^" or right.writes:
                return infix(left, symbol, right, BOOL)
            return logical(left, 2 * symbol, right)
        if not (left.is_whole and right.is_whole) or symbol == "/":
            self.refuse(node, f"{left.kind} {symbol} {right.kind} is not in the subset")
        shifting, dividing = symbol in ("<<", ">>"), symbol in ("//", "%")
        if shifting and not right.span.inside(Span(0, 63)):
            self.doubt(node, "a shift must plainly be by 0 to 63 bits: mask its count with & 31")
            right = replace(right, span=Span(0, 63))
        if dividing and right.span.low < 1:
            self.doubt(node, "a divisor must plainly be above zero: test it first, or take max(divisor, 1)")
            right = replace(right, span=Span(1, max(right.span.high, 1)))
        if symbol in ("*", "<<") and not integers.span_of(left.span, symbol, right.span).inside(
            Span.of("int64")
        ):
            self.doubt(node, "this may pass 64 bits: wrap its operands in int32()")
        return integers.arithmetic(left, symbol, right)

    def _unary(self, node: ast.expr, operator: ast.unaryop, value: Value) -> Value:
        match operator, value.kind:
            case ast.Invert(), "bool":
                return negation(value)
            case ast.Invert(), "integer":
                flipped = replace(prefix("~", value), span=Span(~value.span.high, ~value.span.low))
                return replace(flipped, wrapped=value.wrapped and prefix("~", value.wrapped))
            case ast.USub(), "float32":
                return prefix("-", value)
            case ast.USub(), "integer":
                return self.negated(node, value)
        self.refuse(node, f"`{ast.unparse(node)}` is not in the subset")

    def negated(self, node: ast.expr, value: Value) -> Value:
        if value.constant and value.text.isdecimal():
            return literal(-value.span.low)
        if value.span.low in (Span.of(kind).low for kind in ("int8", "int16", "int32")):
            self.doubt(
                node, "numba negates before it widens, so a type's least number stays negative: write 0 - x"
            )
        return integers.negated(value)

    def resolve(self, node: ast.expr) -> Any:
        """The Python object that a global name stands for."""
        match node:
            case ast.Name(id=name) if name not in self.locals:
                return vars(self.listing.module).get(name, getattr(builtins, name, None))
            case ast.Attribute(owner, name):
                return getattr(self.resolve(owner), name, None)
        self.refuse(node, f"`{ast.unparse(node)}` must be a global here")

    def _global(self, node: ast.Name | ast.Attribute) -> Value:
        number = self.resolve(node)
        if isinstance(node, ast.Attribute) and isinstance(member := self.resolve(node.value), Enum):
            number = member if node.attr == "value" else None
        if isinstance(number, Enum) and isinstance(number.value, int):
            return self.program.member(number)
        if not isinstance(number, int | np.integer | np.float32) or not np.isfinite(number):
            self.refuse(node, f"{ast.unparse(node)} is not an integer or a finite float32")
        value = literal(int(number) if isinstance(number, np.integer) else number)
        if isinstance(node, ast.Name):
            return self.program.constant(self.listing, node.id, value)
        return self.program.constant(Listing.of(self.resolve(node.value)), node.attr, value)

    def call(
        self, node: ast.Call, scope: Scope, outputs: Sequence[str] = ()
    ) -> tuple[Value, Function | None]:
        """A call, and the function called if it is the program's own. Several results go to `outputs`."""
        target = self.resolve(node.func)
        if node.keywords:
            self.refuse(node, "arguments must be given by position")
        if not hasattr(target, "py_func"):
            return built_in(self, node, target, scope), None
        arguments = [integers.narrowed(value) for value in self.operands(node.args, scope)]
        callee = self.program.callee(target, tuple(value.kind for value in arguments))
        if len(arguments) != len(callee.parameters):
            self.refuse(node, "every argument must be given")
        for name, value in zip(callee.parameters, arguments, strict=True):
            callee.found.arguments[name] = value.span.join(callee.found.arguments.get(name))
            if callee.is_written(name):
                write_through(value)
        self.function.writes |= callee.writes
        made = call(callee.name, "", *arguments, *(Value(text, "") for text in outputs))
        result = callee.results[0] if len(callee.results) == 1 else made
        reads = any(value.is_pointer or value.reads for value in arguments)
        return replace(result, text=made.text, reads=reads, writes=made.writes or callee.writes), callee
