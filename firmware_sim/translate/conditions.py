"""Tests, and what each tells of the variables in it: that is how an integer is proved to be small."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import TYPE_CHECKING

from spmds_core.compiler.lanes import any_lane

from . import integers
from .function import Scope
from .values import BOOL, FALSE, FLOAT, INT, SYMBOLS, TRUE, Value, infix, logical, negation

if TYPE_CHECKING:
    from .expressions import Expressions

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_Test = Callable[[Scope], tuple[Value, Scope, Scope]]


def merged(*scopes: Scope) -> Scope:
    """What is known where several paths meet."""

    def join(a: Scope, b: Scope) -> Scope:
        return {name: replace(a[name], span=a[name].span.join(b[name].span)) for name in a if name in b}

    return reduce(join, scopes)


def condition(source: "Expressions", node: ast.expr, scope: Scope) -> tuple[Value, Scope, Scope]:
    """A test, with what is known where it holds and where it does not."""
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            value, yes, no = condition(source, operand, scope)
            return negation(value), no, yes
        case ast.BoolOp(operator, parts):
            tests = [lambda known, part=part: condition(source, part, known) for part in parts]
            return _in_turn(tests, scope, "&&" if isinstance(operator, ast.And) else "||")
        case ast.Compare(left, [ast.In() | ast.NotIn() as operator], [ast.Tuple(choices)]):
            source.once([left, *choices], scope)
            symbol, joint = ("==", "||") if isinstance(operator, ast.In) else ("!=", "&&")
            return _in_turn([_comparison(source, left, symbol, each) for each in choices], scope, joint)
        case ast.Compare(left, operators, others) if all(type(each) in SYMBOLS for each in operators):
            source.once(others[:-1], scope)
            links = zip(pairwise([left, *others]), operators, strict=True)
            return _in_turn([_comparison(source, a, SYMBOLS[type(o)], b) for (a, b), o in links], scope, "&&")
        case ast.Compare():
            source.refuse(node, f"`{ast.unparse(node)}` is not in the subset")
        case ast.Call(name, [operand]) if source.resolve(name) is any_lane:
            return condition(source, operand, scope)
    value = source.value(node, scope)
    if value.kind == INT:
        return _comparison(source, node, "!=", ast.copy_location(ast.Constant(0), node))(scope)
    if value.kind != BOOL:
        source.refuse(node, f"a test must be a boolean or an integer, not {value.kind}")
    if isinstance(node, ast.Name) and node.id in scope:
        yes, no = (scope | {node.id: replace(value, span=span)} for span in (TRUE, FALSE))
        return value, yes, no
    return value, scope, scope


def _comparison(source: "Expressions", first: ast.expr, symbol: str, second: ast.expr) -> _Test:
    def test(scope: Scope) -> tuple[Value, Scope, Scope]:
        left, right = source.operands([first, second], scope)
        if not (left.kind == right.kind == FLOAT or (left.is_whole and right.is_whole)):
            source.refuse(first, f"{left.kind} is compared with {right.kind}")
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
