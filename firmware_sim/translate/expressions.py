"""Python's expressions as C's."""

import ast
import builtins
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from functools import reduce
from itertools import pairwise
from typing import Any, NoReturn, Protocol

import numpy as np

from spmds_core.compiler.lanes import any_lane

from . import integers
from .calls import built_in
from .function import Function, Scope, write_through
from .listing import Listing
from .values import (
    BOOL,
    FALSE,
    FLOAT,
    INT,
    TRUE,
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

_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Surroundings(Protocol):
    """What a function needs of the rest of the program."""

    doubts: list[Exception]
    """Refusals that a later pass may lift, once it knows the integers better."""

    def constant(self, listing: Listing, name: str, value: Value) -> Value: ...
    def member(self, member: Enum) -> Value: ...
    def callee(self, dispatcher: Any, kinds: tuple[str, ...]) -> Function: ...


def merged(*scopes: Scope) -> Scope:
    """What is known where several paths meet."""

    def join(a: Scope, b: Scope) -> Scope:
        return {name: replace(a[name], span=a[name].span.join(b[name].span)) for name in a if name in b}

    return reduce(join, scopes)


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
            case ast.BinOp(left, operator, right) if type(operator) in _SYMBOLS:
                return self._binary(node, _SYMBOLS[type(operator)], *self.operands([left, right], scope))
            case ast.UnaryOp(ast.Not()) | ast.Compare():
                return self.condition(node, scope)[0]
            case ast.BoolOp(values=parts):
                if any(self.value(part, scope).kind != BOOL for part in parts):
                    self.refuse(node, "outside a test, `and` and `or` take only booleans")
                return self.condition(node, scope)[0]
            case ast.UnaryOp(operator, operand):
                return self._unary(node, operator, self.value(operand, scope))
            case ast.IfExp(test, then, otherwise):
                condition, yes, no = self.condition(test, scope)
                return self.either(node, condition, self.value(then, yes), self.value(otherwise, no))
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

    def either(self, node: ast.expr, condition: Value, then: Value, otherwise: Value) -> Value:
        if then.kind != otherwise.kind and not (then.is_whole and otherwise.is_whole):
            self.refuse(node, f"one choice is {then.kind} and the other {otherwise.kind}")
        return choice(condition, then, otherwise)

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

    def condition(self, node: ast.expr, scope: Scope) -> tuple[Value, Scope, Scope]:
        """A test, with what is known where it holds and where it does not."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                value, yes, no = self.condition(operand, scope)
                return negation(value), no, yes
            case ast.BoolOp(operator, parts):
                tests = [lambda known, part=part: self.condition(part, known) for part in parts]
                return _in_turn(tests, scope, "&&" if isinstance(operator, ast.And) else "||")
            case ast.Compare(left, [ast.In() | ast.NotIn() as operator], [ast.Tuple(choices)]):
                self.once([left, *choices], scope)
                symbol, joint = ("==", "||") if isinstance(operator, ast.In) else ("!=", "&&")
                return _in_turn([self._comparison(left, symbol, each) for each in choices], scope, joint)
            case ast.Compare(left, operators, others) if all(type(each) in _SYMBOLS for each in operators):
                self.once(others[:-1], scope)
                links = zip(pairwise([left, *others]), operators, strict=True)
                return _in_turn(
                    [self._comparison(a, _SYMBOLS[type(o)], b) for (a, b), o in links], scope, "&&"
                )
            case ast.Compare():
                self.refuse(node, f"`{ast.unparse(node)}` is not in the subset")
            case ast.Call(name, [operand]) if self.resolve(name) is any_lane:
                return self.condition(operand, scope)
        value = self.value(node, scope)
        if value.kind == INT:
            return self._comparison(node, "!=", ast.copy_location(ast.Constant(0), node))(scope)
        if value.kind != BOOL:
            self.refuse(node, f"a test must be a boolean or an integer, not {value.kind}")
        if isinstance(node, ast.Name) and node.id in scope:
            yes, no = (scope | {node.id: replace(value, span=span)} for span in (TRUE, FALSE))
            return value, yes, no
        return value, scope, scope

    def once(self, nodes: Sequence[ast.expr], scope: Scope) -> None:
        """Check what Python works out once, and the C several times."""
        if any(self.value(node, scope).writes for node in nodes):
            self.refuse(nodes[0], "a call that writes memory needs a statement of its own here")

    def _comparison(self, first: ast.expr, symbol: str, second: ast.expr) -> "_Test":
        def test(scope: Scope) -> tuple[Value, Scope, Scope]:
            left, right = self.operands([first, second], scope)
            if not (left.kind == right.kind == FLOAT or (left.is_whole and right.is_whole)):
                self.refuse(first, f"{left.kind} is compared with {right.kind}")
            yes, no = dict(scope), dict(scope)
            for node, own, how, other in (
                (first, left, symbol, right),
                (second, right, _MIRRORED[symbol], left),
            ):
                if isinstance(node, ast.Name) and node.id in scope and own.kind == INT:
                    for known, holding in ((yes, how), (no, _OPPOSITE[how])):
                        known[node.id] = replace(own, span=integers.compared(own.span, holding, other.span))
            return infix(integers.narrowed(left), symbol, integers.narrowed(right), BOOL), yes, no

        return test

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


_Test = Callable[[Scope], tuple[Value, Scope, Scope]]


def _in_turn(tests: Sequence[_Test], scope: Scope, joint: str) -> tuple[Value, Scope, Scope]:
    """Tests joined by `&&` or `||`: each is made only where those before it left the answer open."""
    values, settled = [], []
    for test in tests:
        value, yes, no = test(scope)
        scope, done = (yes, no) if joint == "&&" else (no, yes)
        values.append(value)
        settled.append(done)
    whole = reduce(lambda a, b: logical(a, joint, b), values)
    return (whole, scope, merged(*settled)) if joint == "&&" else (whole, merged(*settled), scope)
