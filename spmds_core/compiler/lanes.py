"""A SIMD value for numba, so that one source serves one charger and sixteen.

`Lanes` holds one number for each of `WIDTH` chargers. Its operators, and the functions here, do to every
lane exactly what they do to a scalar: IEEE operations, never fused or reordered. Code written with them
compiles for `float32` (a chip) and for `FLOATS` (the host's fleet), and gives the same bits.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import options
from .memory import for_chip, hidden

WIDTH = 16
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of `WIDTH` floats, integers or booleans."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


FLOATS = Lanes(types.float32)


def _widen(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


def _like(value: Any, element: Any) -> Any:
    return ir.VectorType(element, WIDTH) if isinstance(value.type, ir.VectorType) else element


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, Lanes) else kind


def _lanewise(element: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. If any operand has lanes, so have the rest and the result."""
    wide = any(isinstance(kind, Lanes) for kind in operands)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widen(builder, value) if wide else value for value in values))

    return (Lanes(element) if wide else element)(*operands), code


def _define(python_operator: Any, element: Any, emit: Callable[..., Any]) -> None:
    """`element` is the result's type, or `None` for the operands' own."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanewise(element or _element(left), (left, right), emit)

    @overload(python_operator, jit_options=options(forceinline=True))
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        if (isinstance(left, Lanes) or isinstance(right, Lanes)) and _element(left) == _element(right):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, None, ir.IRBuilder.fadd)
_define(operator.sub, None, ir.IRBuilder.fsub)
_define(operator.mul, None, ir.IRBuilder.fmul)
_define(operator.truediv, None, ir.IRBuilder.fdiv)
_define(operator.and_, types.boolean, ir.IRBuilder.and_)
_define(operator.or_, types.boolean, ir.IRBuilder.or_)
_define(operator.lt, types.boolean, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.le, types.boolean, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_define(operator.eq, types.boolean, lambda builder, a, b: builder.fcmp_ordered("==", a, b))


def _bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _like(value, _INT32))


@intrinsic
def spread(_: Any, value: Any, like: Any) -> Any:
    """`value` in as many lanes as `like` has."""
    return _lanewise(types.unliteral(_element(value)), (value, like), lambda builder, value, like: value)


@intrinsic
def select(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then if condition else otherwise`."""
    return _lanewise(_element(then), (condition, then, otherwise), ir.IRBuilder.select)


@intrinsic
def unless(_: Any, condition: Any, exception: Any) -> Any:
    """`condition and not exception`."""
    return _lanewise(
        types.boolean, (condition, exception), lambda builder, a, b: builder.and_(a, builder.not_(b))
    )


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether `condition` holds for at least one charger."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = ir.IntType(WIDTH if isinstance(condition, Lanes) else 1)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], packed), packed(0))

    return types.boolean(condition), code


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Ask the cache for `pointer[offset]`, which need not exist. For one charger it is no code at all."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(pointer.dtype, Lanes):
            address = builder.gep(values[0], [values[1]])
            kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(hint, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, into L2, as data
        return context.get_dummy_value()

    return types.void(pointer, offset), code


@intrinsic
def gather_four(_: Any, lanes: Any, table: Any, stride: Any, pick: Any) -> Any:
    """`lanes[k][lane] = table[pick[lane] * stride + k]` for k below 4, on pointers.

    It transposes 4 x 4 tiles, which every SIMD unit does well. LLVM would use far slower scatters.
    """

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, source, step, rows = values

        def shuffle(a: Any, b: Any, order: Iterable[int]) -> Any:
            picks = list(order)
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))

        def joined(chosen: range) -> Any:
            """Four values of each chosen lane, end to end."""
            if (half := len(chosen) // 2) > 0:
                return shuffle(joined(chosen[:half]), joined(chosen[half:]), range(8 * half))
            row = builder.sext(builder.load(builder.gep(rows, [_INT32(chosen[0])])), step.type)
            address = builder.gep(source, [builder.mul(row, step)])
            return builder.load(address, align=4, typ=ir.VectorType(ir.FloatType(), 4))

        order = [tile + i for tile in range(0, WIDTH, 4) for i in (0, WIDTH, 1, WIDTH + 1)]
        tiles = [joined(range(i, WIDTH, 4)) for i in range(4)]
        for _ in range(2):  # interleaving twice is the transpose
            tiles = [
                shuffle(tiles[i], tiles[i + 2], (j + up for j in order)) for i in (0, 1) for up in (0, 2)
            ]
        for k, tile in enumerate(tiles):
            builder.store(tile, builder.gep(target, [_INT32(k)]))
        return context.get_dummy_value()

    return types.void(lanes, table, types.intp, pick), code


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    """`abs(value)`."""

    def emit(builder: Any, value: Any) -> Any:
        bits = _bits(builder, value)
        return builder.bitcast(builder.and_(bits, bits.type(0x7FFFFFFF)), value.type)

    return _lanewise(types.float32, (value,), emit)


@intrinsic
def within(_: Any, value: Any, limit: Any) -> Any:
    """`+0 <= value < limit`, for a limit that is not negative. False for NaN.

    Such floats order as their bit patterns do, so this is one integer comparison even with no FPU.
    """

    def emit(builder: Any, value: Any, limit: Any) -> Any:
        return builder.icmp_unsigned("<", _bits(builder, value), _bits(builder, limit))

    return _lanewise(types.boolean, (value, limit), emit)


def _clip(builder: Any, value: Any, limit: Any) -> Any:
    bits, top = _bits(builder, value), _bits(builder, limit)
    bits = builder.select(builder.icmp_signed("<", bits, bits.type(None)), bits.type(None), bits)
    return builder.bitcast(builder.select(builder.icmp_signed("<", bits, top), bits, top), value.type)


@intrinsic
def clip(_: Any, value: Any, limit: Any) -> Any:
    """`min(max(value, 0), limit)` on the bit patterns, for a limit that is not negative."""
    return _lanewise(types.float32, (value, limit), _clip)


@intrinsic
def may_be_outside(_: Any, value: Any, limit: Any) -> Any:
    """`not within(value, limit)` on a chip, and True on the host. It guards `to_bound`.

    A chip gains by skipping the slots that need no clipping. The host would mispredict the jump.
    """

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(value, Lanes) or not for_chip():
            return cgutils.true_bit
        return builder.icmp_unsigned(">=", *(_bits(builder, each) for each in values))

    return types.boolean(value, limit), code


@intrinsic
def to_bound(_: Any, value: Any, limit: Any) -> Any:
    """`clip(value, limit)`, where `may_be_outside(value, limit)` holds."""

    def emit(builder: Any, value: Any, limit: Any) -> Any:
        if isinstance(value.type, ir.VectorType) or not for_chip():
            return _clip(builder, value, limit)
        # Hidden, the sign stays a mask and the guard a jump. LLVM would make both of them slower selects.
        sign = hidden(builder, builder.ashr(_bits(builder, value), _INT32(31)))
        return builder.bitcast(builder.and_(_bits(builder, limit), builder.not_(sign)), value.type)

    return _lanewise(types.float32, (value, limit), emit)


@intrinsic
def tally(_: Any, count: Any, value: Any, limit: Any) -> Any:
    """`count + within(value, limit)`, staying in int32."""

    def emit(builder: Any, count: Any, value: Any, limit: Any) -> Any:
        bits, top = _bits(builder, value), _bits(builder, limit)
        if isinstance(bits.type, ir.VectorType):  # lanes add under a mask
            return builder.add(count, builder.zext(builder.icmp_unsigned("<", bits, top), count.type))
        signs = builder.and_(builder.sub(bits, top), builder.not_(bits))  # a chip adds a sign bit sooner
        return builder.add(count, builder.lshr(signs, bits.type(31)))

    return _lanewise(types.int32, (count, value, limit), emit)


@intrinsic
def count_out(_: Any, count: Any, value: Any, limit: Any) -> Any:
    """`count - 1` unless `within(value, limit)`, staying in int32."""

    def emit(builder: Any, count: Any, value: Any, limit: Any) -> Any:
        outside = builder.icmp_unsigned(">=", _bits(builder, value), _bits(builder, limit))
        return builder.sub(count, builder.zext(outside, count.type))

    return _lanewise(types.int32, (count, value, limit), emit)


@intrinsic
def to_float(_: Any, count: Any) -> Any:
    """An int32 as a float32."""
    return _lanewise(types.float32, (count,), lambda builder, n: builder.sitofp(n, _like(n, ir.FloatType())))


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The bit pattern of a float32, as an int32."""
    return _lanewise(types.int32, (value,), _bits) if _element(value) == types.float32 else None


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The float32 whose bit pattern is this int32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.FloatType())

    return types.float32(types.int32), emit
