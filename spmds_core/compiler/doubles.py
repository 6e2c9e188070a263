"""Lanes of float64 for the coordinator, which puts one slot in each. Rows need not be aligned or padded."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import WIDTH, Lanes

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
