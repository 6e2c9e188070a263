"""C expressions with their types, and the brackets that keep their meaning."""

import ast
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

BOOL, INT, FLOAT = "bool", "integer", "float32"
ELEMENTS = {"float32": "float", "uint8": "uint8_t"} | {
    kind: f"{kind}_alias" for kind in ("int16", "uint16", "int32", "uint32")
}
"""What a pointer may point to, by numba's name and by C's. `intrinsics.c` defines the aliases."""
SIGNED = {16: "int", 32: "int32_t", 64: "int64_t"}
"""The C types of integers, by the bits that every compiler gives them."""
SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}

_SUMS, _PRODUCTS = ("+", "-"), ("*", "/", "%")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Span(NamedTuple):
    """The least and the greatest value of an integer."""

    low: int
    high: int

    @classmethod
    def of(cls, kind: str) -> "Span":
        """Of a whole type, such as `uint8`."""
        limits = np.iinfo(kind)
        return cls(int(limits.min), int(limits.max))

    def join(self, other: "Span | None") -> "Span":
        return self if other is None else Span(min(self.low, other.low), max(self.high, other.high))

    def inside(self, other: "Span") -> bool:
        return other.low <= self.low and self.high <= other.high

    @property
    def bits(self) -> int:
        """The narrowest key of `SIGNED` that holds it."""
        return next((n for n in (16, 32) if -(2 ** (n - 1)) <= self.low and self.high < 2 ** (n - 1)), 64)


ANY, TRUTH = Span.of("int64"), Span(0, 1)
TRUE, FALSE = Span(1, 1), Span(0, 0)


@dataclass(frozen=True)
class Value:
    """An expression in C."""

    text: str
    kind: str
    """`BOOL`, `INT`, `FLOAT`, or a pointer as numba spells it: `float32*`."""
    operator: str = ""
    """The outermost one. None for a name, a call or an element, and `unary` for a prefix or a cast."""
    span: Span = TRUTH
    bits: int = 16
    """Of an integer's C type, which is always signed."""
    wrapped: "Value | None" = None
    """An integer's low 32 bits, as a uint32_t expression with no 64-bit arithmetic."""
    terms: "tuple[Value, Value] | None" = None
    """Those of an integer sum or difference, before either was widened."""
    constant: bool = False
    reads: bool = False
    writes: bool = False
    """Whether evaluating it reads, and whether it writes, any buffer."""
    origins: frozenset[tuple[Any, str]] = frozenset()
    """The functions and variables that a pointer comes from. Writing through it drops their `const`."""

    @property
    def is_pointer(self) -> bool:
        return self.kind.endswith("*")

    @property
    def is_whole(self) -> bool:
        return self.kind in (INT, BOOL)

    def operand(self, of: str, *, left: bool = True) -> str:
        """The text as an operand of the operator `of`. Brackets are also kept where `-Wall` wants them."""
        own = self.operator
        if own in ("", "unary"):
            bare = not own or not (of == "[]" or (of in _COMPARISONS and self.text.startswith("!")))
        elif own in _PRODUCTS + _SUMS:
            tighter = own in _PRODUCTS and of in _SUMS
            level = left and of in (_SUMS if own in _SUMS else _PRODUCTS)
            bare = tighter or level or of in (*_COMPARISONS, "?")
        elif own in _COMPARISONS:
            bare = of in ("&&", "||", "?")
        else:
            bare = own == of and (own in ("&&", "||") or (left and own in ("&", "|", "^")))
        return self.text if bare else f"({self.text})"


def made_of(text: str, kind: str, operator: str, *parts: Value) -> Value:
    """A new expression that has the effects of its `parts`."""
    return Value(
        text,
        kind,
        operator,
        constant=all(part.constant for part in parts),
        reads=any(part.reads for part in parts),
        writes=any(part.writes for part in parts),
        origins=frozenset().union(*(part.origins for part in parts if kind.endswith("*"))),
    )


def infix(left: Value, operator: str, right: Value, kind: str) -> Value:
    text = f"{left.operand(operator)} {operator} {right.operand(operator, left=False)}"
    return made_of(text, kind, operator, left, right)


def prefix(operator: str, value: Value) -> Value:
    """A sign, a negation or a cast such as `(float)`, with everything else kept."""
    inner = f"({value.text})" if value.text[0] == operator == "-" else value.operand("unary")
    return replace(value, text=operator + inner, operator="unary", wrapped=None, terms=None)


def unsigned(value: Value) -> Value:
    """An integer's low 32 bits, as a uint32_t."""
    return value.wrapped or prefix("(uint32_t)", value)


def call(name: str, kind: str, *arguments: Value) -> Value:
    text = f"{name}({', '.join(argument.text for argument in arguments)})"
    return replace(made_of(text, kind, "", *arguments), constant=False)


def logical(left: Value, joint: str, right: Value) -> Value:
    """`&&` or `||`, less a side that is known to make no difference."""
    for idle, other in ((left, right), (right, left)):
        if idle.span == (TRUE if joint == "&&" else FALSE) and not idle.writes:
            return other
    return infix(left, joint, right, BOOL)


def choice(condition: Value, then: Value, otherwise: Value) -> Value:
    """`?:`. Lanes must choose where one charger has already branched, so the choice is often known."""
    if condition.span != TRUTH and not condition.writes and then.kind == otherwise.kind:
        return then if condition.span == TRUE else otherwise
    text = f"{condition.operand('?')} ? {then.operand('?')} : {otherwise.operand('?')}"
    value = made_of(text, then.kind if then.kind == otherwise.kind else INT, "?", condition, then, otherwise)
    wrapped = None
    if 64 in (then.bits, otherwise.bits):
        wrapped = choice(condition, *(replace(unsigned(each), bits=32) for each in (then, otherwise)))
    span, bits = then.span.join(otherwise.span), max(then.bits, otherwise.bits)
    return replace(value, span=span, bits=bits, wrapped=wrapped)


def negation(condition: Value) -> Value:
    if condition.operator == "!=" and condition.text.endswith(" != NULL"):
        return replace(condition, text=condition.text.removesuffix("!= NULL") + "== NULL", operator="==")
    return replace(prefix("!", condition), span=Span(1 - condition.span.high, 1 - condition.span.low))


def literal(number: bool | int | np.float32, *, hexadecimal: bool = False) -> Value:
    """A constant. A float has the shortest digits that name its float32: C++ has no hexadecimal ones."""
    if isinstance(number, bool):
        return Value(str(number).lower(), BOOL, span=TRUE if number else FALSE, constant=True)
    if isinstance(number, np.float32):
        whole = number.is_integer() and abs(number) < 1e15
        text = f"{float(number):.1f}f" if whole else f"{number!s}f"
        return Value(text, FLOAT, "unary" * text.startswith("-"), constant=True)
    bits = Span(-abs(number), abs(number)).bits  # a minus sign is not part of a C literal
    text = (f"0x{number:X}" if hexadecimal and number >= 0 else str(number)) + {64: "LL"}.get(bits, "")
    if bits == 32 and text.startswith("0x") and number <= 0xFFFF:  # unsigned, where int has 16 bits
        text = f"(int32_t){text}"
    if number == -(2**31):
        text, bits = "INT32_MIN", 32
    return Value(text, INT, "unary" * (text[0] in "-("), Span(number, number), bits, constant=True)
