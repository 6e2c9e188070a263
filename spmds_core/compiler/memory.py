"""Raw access to a caller's buffer, whether it is a NumPy array (host) or a bare pointer (chip)."""

import os
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def for_chip() -> bool:
    """Whether `firmware_sim` started this process to compile for one. That changes no result."""
    return "SPMDS_COMPILING_FOR_CHIP" in os.environ


def _is_buffer(kind: Any) -> bool:
    return isinstance(kind, types.CPointer) or (isinstance(kind, types.Array) and kind.layout == "C")


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@intrinsic
def at(_: Any, buffer: Any, offset: Any) -> Any:
    """C's `&buffer[offset]`. Indexing the result has no bounds check and no wrap-around."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(_address(context, builder, buffer, arguments[0]), [arguments[1]], inbounds=True)

    return (types.CPointer(buffer.dtype)(buffer, offset), emit) if _is_buffer(buffer) else None


def hidden(builder: Any, value: Any) -> Any:
    """`value`, through empty assembly. LLVM must work it out here, and then knows nothing of it."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], side_effect=True)


@intrinsic
def after(_: Any, pointer: Any) -> Any:
    """`at(pointer, 1)`. Next to a load or a store, it costs a chip no instruction of its own."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        following = builder.gep(arguments[0], [ir.IntType(32)(1)], inbounds=True)
        return (
            hidden(builder, following)
            if for_chip() and isinstance(pointer.dtype, types.Number)
            else following
        )

    return pointer(pointer), emit


@intrinsic
def view(_: Any, buffer: Any, element: Any) -> Any:
    """The same memory as a pointer to another type, named by a numba type such as `int32`."""
    pointer = types.CPointer(element.instance_type)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, buffer, arguments[0])
        return builder.bitcast(address, context.get_value_type(pointer))

    return (pointer(buffer, element), emit) if _is_buffer(buffer) else None


def _length_check(buffer: Any, element: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(buffer, types.CPointer):
            return cgutils.is_not_null(builder, arguments[0])
        size = context.make_array(buffer)(context, builder, arguments[0]).nitems
        return builder.icmp_signed(">=", size, arguments[1])

    fits = _is_buffer(buffer) and buffer.dtype == element
    return (types.boolean(buffer, types.intp), emit) if fits else None


@intrinsic
def holds(_: Any, buffer: Any, count: Any) -> Any:
    """Whether a float32 buffer has `count` elements. Of a pointer we know only whether it is null."""
    return _length_check(buffer, types.float32)


@intrinsic
def holds_bytes(_: Any, buffer: Any, count: Any) -> Any:
    """`holds` for a buffer of uint8."""
    return _length_check(buffer, types.uint8)


@intrinsic
def claim(_: Any, counter: Any, amount: Any) -> Any:
    """Add `amount` to the int64 `counter[0]` atomically, and return what it was. For the host's threads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw(
            "add", _address(context, builder, counter, arguments[0]), arguments[1], "monotonic"
        )

    return (
        (types.int64(counter, types.int64), emit)
        if _is_buffer(counter) and counter.dtype == types.int64
        else None
    )
