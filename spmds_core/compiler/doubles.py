"""Lanes of float64 for the coordinator, which puts one slot in each. Rows need not be aligned or padded."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import FLOATS, WIDTH, Lanes

DOUBLES = Lanes(types.float64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)


def _order(lanes: list[int]) -> Any:
    """The lanes that a shuffle picks."""
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)


def _first(builder: Any, count: Any) -> Any:
    """A mask of the first `count` lanes, for a count from 1 to `WIDTH`."""
    bits = builder.sub(builder.shl(count.type(1), count), count.type(1))
    return builder.bitcast(builder.trunc(bits, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))


@intrinsic
def read(_: Any, pointer: Any, count: Any) -> Any:
    """`pointer[:count]` in the first lanes, and zero in the rest."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = _first(builder, values[1])
        arguments = [values[0], _INT32(8), mask, _VECTOR(None)]
        kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
        load = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.load.v{WIDTH}f64.p0")
        return builder.call(load, arguments)

    return DOUBLES(types.CPointer(types.float64), types.intp), code


@intrinsic
def write(_: Any, pointer: Any, count: Any, lanes: Any) -> Any:
    """`pointer[:count] = lanes[:count]`, by branches: a masked store is slow on AMD's AVX2 cores."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, count, lanes = values

        def wanted(lane: int) -> Any:
            return builder.icmp_signed(">", count, count.type(lane))

        def store(first: int, width: int) -> None:
            """Store those of these lanes that are wanted. The first of them is."""
            piece = builder.shuffle_vector(lanes, lanes, _order(list(range(first, first + width))))
            target = builder.bitcast(builder.gep(pointer, [_INT32(first)]), piece.type.as_pointer())
            if width == 1:
                builder.store(piece, target, align=8)
                return
            half = width // 2
            with builder.if_else(wanted(first + width - 1)) as (whole, part):
                with whole:
                    builder.store(piece, target, align=8)
                with part:
                    store(first, half)
                    with builder.if_then(wanted(first + half)):
                        store(first + half, half)

        store(0, WIDTH)
        return context.get_dummy_value()

    return types.void(types.CPointer(types.float64), types.intp, DOUBLES), code


@intrinsic
def widen(_: Any, lanes: Any) -> Any:
    """Lanes of float32 as float64."""
    return DOUBLES(FLOATS), lambda context, builder, signature, values: builder.fpext(values[0], _VECTOR)


@intrinsic
def transpose(_: Any, source: Any, count: Any, target: Any) -> Any:
    """`target[lane][k] = source[k][lane]` for k below `count`, between pointers to lanes of float32.

    From a slot a vector and a charger a lane, it makes a charger a vector. The two may be the same place.
    """

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        last = builder.sub(values[1], values[1].type(1))
        places = (
            builder.select(builder.icmp_signed("<", last.type(k), last), last.type(k), last)
            for k in range(WIDTH)
        )
        tile = [builder.load(builder.gep(values[0], [place])) for place in places]
        # Swap the off-diagonal blocks of each size. Narrower registers than the lanes then seldom cross.
        for size in (1 << bit for bit in range(WIDTH.bit_length() - 1)):
            upper = [WIDTH + k - size if k & size else k for k in range(WIDTH)]
            orders = [_order([k + shift for k in upper]) for shift in (0, size)]
            tile = [
                builder.shuffle_vector(tile[k & ~size], tile[k | size], orders[bool(k & size)])
                for k in range(WIDTH)
            ]
        for lane, vector in enumerate(tile):
            builder.store(vector, builder.gep(values[2], [_INT32(lane)]))
        return context.get_dummy_value()

    return types.void(source, types.intp, target), code
