"""numba's 64-bit integer arithmetic, in the narrowest C that gives the same number."""

import operator
from dataclasses import replace
from itertools import product

from .values import ANY, INT, SIGNED, Span, Value, call, infix, literal, prefix, unsigned

_INT32, _UINT32 = Span.of("int32"), Span.of("uint32")
_MONOTONE = {"+": operator.add, "-": operator.sub, "*": operator.mul} | {
    "<<": operator.lshift,
    ">>": operator.rshift,
    "//": operator.floordiv,
}
_THRESHOLDS = [Span.of(kind) for kind in ("int16", "int32", "int64")]


def span_of(left: Span, symbol: str, right: Span) -> Span:
    """What `left <symbol> right` can be. A shift is by 0 to 63, and a divisor is above zero."""
    if symbol in _MONOTONE:
        corners = [_MONOTONE[symbol](a, b) for a, b in product(left, right)]
        return Span(min(corners), max(corners))
    if symbol == "%":
        return Span(0, right.high - 1)
    masks = [span.high for span in (left, right) if span.low >= 0]
    if symbol == "&" and masks:
        return Span(0, min(masks))
    size = 1 << max((end if end >= 0 else ~end).bit_length() for end in (*left, *right))
    return Span(0 if len(masks) == 2 else -size, size - 1)


def arithmetic(left: Value, symbol: str, right: Value) -> Value:
    """`left <symbol> right`, exactly."""
    exact = span_of(left.span, symbol, right.span)
    span = Span(max(exact.low, ANY.low), min(exact.high, ANY.high))
    if symbol in ("//", "%"):
        return _divided(left, symbol, right, span)
    if left.constant and right.constant and 64 in (left.bits, right.bits) and span.low == span.high:
        return literal(span.low, hexadecimal="0x" in left.text)
    shifting, terms = symbol in ("<<", ">>"), (left, right) if symbol in ("+", "-") else None
    have = left.bits if shifting else max(left.bits, right.bits)
    bits = max(have, span.bits, *(n for n in (32, 64) if shifting and right.span.high >= n // 2), 16)
    signed_shift = symbol == "<<" and left.span.low < 0  # which C leaves undefined

    wrapped = None
    if (bits == 64 or signed_shift) and symbol != ">>" and not (shifting and right.span.high > 31):
        other = right if shifting or _is_plain(right) else unsigned(right)
        own = left if _is_plain(left) and not (shifting or _is_plain(right)) else unsigned(left)
        wrapped = infix(own, symbol, other, INT)
        if span.inside(_INT32):
            return replace(prefix("(int32_t)", wrapped), span=span, bits=32, wrapped=wrapped)
    if symbol == ">>" and bits == 64 and left.span.inside(_UINT32) and right.span.high < 32:
        wrapped = infix(unsigned(left), symbol, right, INT)
        if span.inside(_INT32):
            return replace(prefix("(int32_t)", wrapped), span=span, bits=32, wrapped=wrapped)

    if signed_shift:
        wide = prefix("(int64_t)", infix(prefix("(uint64_t)", left), symbol, right, INT))
        return replace(wide, span=span, bits=64, wrapped=wrapped)
    if have < bits and _is_plain(left) and not shifting:
        right = widened(right, bits)
    elif have < bits:
        left = widened(left, bits)
    return replace(infix(left, symbol, right, INT), span=span, bits=bits, wrapped=wrapped, terms=terms)


def _divided(left: Value, symbol: str, right: Value, span: Span) -> Value:
    """Python rounds a quotient down, and C towards zero. They agree unless the dividend is negative."""
    left, right = narrowed(left), narrowed(right)
    bits = max(left.bits, right.bits)
    if left.span.low >= 0:
        return replace(infix(left, symbol[0], right, INT), span=span, bits=bits)
    name = ("quotient" if symbol == "//" else "modulo") + "_64" * (bits == 64)
    return replace(call(name, INT, left, right), span=span, bits=max(bits, 32))


def _is_plain(value: Value) -> bool:
    """Whether it is a constant that turns unsigned with no change and no warning."""
    return value.constant and value.span.low >= 0 and value.bits < 64


def widened(value: Value, bits: int) -> Value:
    return replace(prefix(f"({SIGNED[bits]})", value), kind=INT, bits=bits)


def narrowed(value: Value) -> Value:
    """The same number, in 32 bits if it is known to fit."""
    return cast(value, "int32") if value.bits == 64 and value.span.inside(_INT32) else value


def cast(value: Value, kind: str) -> Value:
    """`int32(value)`, `uint8(value)` and the like, which wrap."""
    whole = Span.of(kind)
    fits = value.span.inside(whole)
    if fits and (value.bits < 64 or kind in ("int64", "uint32")):
        return replace(value, kind=INT)
    result = prefix(f"({kind}_t)", value.wrapped or value)
    if kind == "int32" and value.terms and all(term.bits < 64 for term in value.terms):
        result = call("wrapping_add" if value.operator == "+" else "wrapping_subtract", INT, *value.terms)
    result = promoted(replace(result, span=value.span if fits else whole), kind)
    return replace(result, wrapped=value.wrapped) if kind == "int32" else result


def offset(value: Value) -> Value:
    """An index. It is inside a buffer, so its last sum cannot overflow even the narrowest `int`."""
    if value.terms and all(term.bits < 64 for term in value.terms):
        return infix(value.terms[0], value.operator, value.terms[1], INT)
    return cast(value, "int32")


def promoted(value: Value, kind: str) -> Value:
    """A C expression of the type `kind`, in a signed type. Only so do comparisons mean what they say."""
    value = replace(value, kind=INT, bits=Span.of(kind).bits)
    if kind == "uint32":
        return replace(widened(value, 64), wrapped=value)
    return widened(value, 32) if kind == "uint16" else value


def negated(value: Value) -> Value:
    exact = arithmetic(literal(0), "-", value)
    return (
        replace(exact, text="-" + exact.text[4:]) if exact.text[:5].removeprefix("0 - ").isalpha() else exact
    )


def compared(left: Span, symbol: str, right: Span) -> Span:
    """What is left of `left` where `left <symbol> right` holds."""
    low, high = left
    if symbol in ("<", "<=", "=="):
        high = min(high, right.high - (symbol == "<"))
    if symbol in (">", ">=", "=="):
        low = max(low, right.low + (symbol == ">"))
    if symbol == "!=" and right.low == right.high:
        low, high = low + (low == right.low), high - (high == right.low)
    return Span(low, high) if low <= high else left


def loosened(before: Span, after: Span) -> Span:
    """A span that grew in a loop, taken on to the next type's end, so that the search for it ends."""
    low = next(each.low for each in _THRESHOLDS if each.low <= after.low)
    high = next(each.high for each in _THRESHOLDS if each.high >= after.high)
    return Span(
        low if after.low < before.low else before.low, high if after.high > before.high else before.high
    )
