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


def _masked(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v{WIDTH}f64.p0")
    return builder.call(function, arguments)


def _first(builder: Any, count: Any) -> Any:
    """A mask of the first `count` lanes, for a count from 1 to `WIDTH`."""
    bits = builder.sub(builder.shl(count.type(1), count), count.type(1))
    return builder.bitcast(builder.trunc(bits, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))


@intrinsic
def read(_: Any, pointer: Any, count: Any) -> Any:
    """`pointer[:count]` in the first lanes, and zero in the rest."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = _first(builder, values[1])
        return _masked(builder, "load", _VECTOR, [values[0], _INT32(8), mask, _VECTOR(None)])

    return DOUBLES(types.CPointer(types.float64), types.intp), code


@intrinsic
def write(_: Any, pointer: Any, count: Any, lanes: Any) -> Any:
    """`pointer[:count] = lanes[:count]`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _masked(
            builder, "store", ir.VoidType(), [values[2], values[0], _INT32(8), _first(builder, values[1])]
        )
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
        last, half = builder.sub(values[1], values[1].type(1)), WIDTH // 2
        places = (
            builder.select(builder.icmp_signed("<", last.type(k), last), last.type(k), last)
            for k in range(WIDTH)
        )
        tile = [builder.load(builder.gep(values[0], [place])) for place in places]
        orders = [[first + k + side for k in range(half) for side in (0, WIDTH)] for first in (0, half)]
        orders = [ir.Constant(ir.VectorType(_INT32, WIDTH), order) for order in orders]
        for _ in range(half.bit_length()):  # interleaving the halves log2(WIDTH) times is the transpose
            tile = [
                builder.shuffle_vector(tile[k], tile[k + half], order)
                for k in range(half)
                for order in orders
            ]
        for lane, vector in enumerate(tile):
            builder.store(vector, builder.gep(values[2], [_INT32(lane)]))
        return context.get_dummy_value()

    return types.void(source, types.intp, target), code
