"""Calls that are not of the program's own functions: casts, Python's built-ins and the intrinsics."""

import ast
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types

from spmds_core.compiler import lanes, memory

from . import integers
from .function import Scope
from .values import (
    BOOL,
    ELEMENTS,
    FLOAT,
    INT,
    Span,
    Value,
    call,
    choice,
    infix,
    literal,
    logical,
    negation,
    prefix,
)

if TYPE_CHECKING:
    from .expressions import Expressions

_TWINS = {
    lanes.bits_of: (INT, FLOAT),
    lanes.from_bits: (FLOAT, INT),
    lanes.magnitude: (FLOAT, FLOAT),
    lanes.within: (BOOL, FLOAT, FLOAT),
    lanes.clip: (FLOAT, FLOAT, FLOAT),
    lanes.may_be_outside: (BOOL, FLOAT, FLOAT),
    lanes.to_bound: (FLOAT, FLOAT, FLOAT),
    lanes.count_out: (INT, INT, FLOAT, FLOAT),
    lanes.tally: (INT, INT, FLOAT, FLOAT),
}
"""The intrinsics that `intrinsics.c` defines under the same names: their results and their arguments."""
_WHOLE = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64")
_NOTHING = Value("", "")


def built_in(source: "Expressions", node: ast.Call, target: Any, scope: Scope) -> Value:
    """A call of `target`. Its kind is empty if it has no result, and its text if it does nothing."""
    kind = _type_name(target)
    if kind == FLOAT and len(node.args) == 1 and (number := _number(source, node.args[0])) is not None:
        return literal(number)
    if target is memory.view:
        pointer, element = source.value(node.args[0], scope), _type_name(source.resolve(node.args[1]))
        if element not in ELEMENTS:
            source.refuse(node, f"a view must be of {', '.join(ELEMENTS)}")
        written = any(function.is_written(variable) for function, variable in pointer.origins)
        cast = prefix(f"({'const ' * (not written)}{ELEMENTS[element]} *)", pointer)
        return pointer if pointer.kind == f"{element}*" else replace(cast, kind=f"{element}*")

    arguments = source.operands(node.args, scope)
    kinds = tuple(INT if value.is_whole else value.kind for value in arguments)
    if target in _TWINS and kinds == _TWINS[target][1:]:
        whole = (integers.cast(value, "int32") if value.is_whole else value for value in arguments)
        value = call(target.__name__, _TWINS[target][0], *whole)
        return replace(value, span=Span.of("int32"), bits=32) if value.kind == INT else value
    if kind in _WHOLE and kinds == (INT,):
        return integers.cast(arguments[0], kind)
    if kind in _WHOLE and kinds == (FLOAT,):
        return integers.promoted(replace(prefix(f"({kind}_t)", arguments[0]), span=Span.of(kind)), kind)
    if (kind == FLOAT or target is lanes.to_float) and kinds in ((INT,), (FLOAT,)):
        (value,) = arguments
        return replace(prefix("(float)", integers.narrowed(value)), kind=FLOAT) if value.is_whole else value
    if (target is min or target is max) and set(kinds) == {INT}:
        return reduce(lambda a, b: _extreme(target, integers.narrowed(a), integers.narrowed(b)), arguments)
    if target is abs and kinds == (FLOAT,):
        return call("magnitude", FLOAT, *arguments)
    if target is memory.at:
        pointer, offset = arguments
        return pointer if offset.text == "0" else infix(pointer, "+", integers.offset(offset), pointer.kind)
    if target is memory.after:
        return infix(arguments[0], "+", literal(1), arguments[0].kind)
    if target is lanes.any_lane:
        return arguments[0]

    # What follows works out some arguments twice, or not at all.
    if any(value.writes for value in arguments):
        source.refuse(node, "a call that writes memory needs a statement of its own here")
    if target is abs and kinds == (INT,):
        (value,), zero = arguments, literal(0)
        either = choice(infix(value, "<", zero, BOOL), source.negated(node, value), value)
        return replace(either, span=Span(0, either.span.high))
    if target is memory.holds or target is memory.holds_bytes:
        return infix(arguments[0], "!=", Value("NULL", ""), BOOL)
    if target is lanes.spread:
        return arguments[0]
    if target is lanes.select:
        return source.either(node, *arguments)
    if target is lanes.unless:
        same = arguments[0].text == arguments[1].text
        return literal(False) if same else logical(arguments[0], "&&", negation(arguments[1]))
    if target is lanes.prefetch:
        return _NOTHING
    source.refuse(node, f"{ast.unparse(node.func)}({', '.join(kinds)}) is not in the subset")


def _type_name(target: Any) -> str:
    if isinstance(target, type) and issubclass(target, np.number):
        return target.__name__
    return str(target) if isinstance(target, types.Number) else ""


def _number(source: "Expressions", node: ast.expr) -> np.float32 | None:
    """The float32 nearest to an expression of literals alone, which Python works out before numba sees it."""
    if any(isinstance(part, ast.Name) for part in ast.walk(node)):
        return None
    number = eval(compile(ast.Expression(node), "<constant>", "eval"), {})
    if not abs(number) <= float(np.finfo(np.float32).max):
        source.refuse(node, f"{number} is not a finite float32")
    return np.float32(number)


def _extreme(which: Any, a: Value, b: Value) -> Value:
    bits = max(a.bits, b.bits, 32)
    value = call(("smaller" if which is min else "larger") + "_64" * (bits == 64), INT, a, b)
    return replace(
        value, span=Span(which(a.span.low, b.span.low), which(a.span.high, b.span.high)), bits=bits
    )
