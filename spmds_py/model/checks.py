"""Checks shared by the model's classes. Data is checked once, here; the kernels then trust it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmds_py.errors import InputError, RowError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
T = TypeVar("T")

MAX_NODES = 500_000
MAX_CHARGERS = 5_000_000
MAX_CELLS = 300_000_000
"""The most chargers x slots."""
MAX_NODE_CELLS = MAX_CELLS // 10
"""The most nodes x slots, which are float64 and held several times."""
LARGEST = 1e9
"""No power, energy or impedance is this large, and the kernel's float32 range needs a bound."""
MAX_KW_RANGE = 1e-3, 1e6
EFFICIENCY_RANGE = 0.01, 1


class AmbiguousError(InputError):
    """Text that can be read in two ways. A reader that drops unreadable rows still stops at this."""


@contextmanager
def naming(culprit: str) -> Iterator[None]:
    """Put `culprit` before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """The end of a message that offers the nearest of `known`, or nothing if none is near."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in known}
    near = get_close_matches(name.casefold(), folded, 1, likeness)
    return f"; did you mean {folded[near[0]]!r}?" if near else ""


def at_most(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is more than the limit of {limit:,}")


def number(name: str, value: Any, low: float = 0, high: float = LARGEST, *, positive: bool = False) -> float:
    """`value` as a float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"{name}: {value!r} is not a number")
    value = cast(float, value)
    if positive and value <= 0:
        raise InputError(f"{name}: {value!r} must be above zero")
    if not low <= value <= high:
        raise InputError(f"{name}: {value!r} must be between {low:g} and {high:g}")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name}: {value!r} is not an integer")
    if not low <= int(value) <= high:
        raise InputError(f"{name}: {int(value):,} must be between {low:,} and {high:,}")
    return int(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")


def shaped(name: str, values: ArrayLike, shape: tuple[int, ...], dtype: type = np.float64) -> NDArray[Any]:
    """`values` as an array of `shape` that a kernel can take; a scalar or a single row is repeated."""
    try:
        array: NDArray[Any] = np.asarray(values, dtype)
        return array if array.shape == shape and array.flags.carray else np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: expected numbers of shape {shape}") from None


def column(
    table: str, field: str, values: ArrayLike, size: int, low: float = -LARGEST, high: float = LARGEST
) -> Floats:
    """One float a row, each in [low, high]."""
    array = shaped(f"{table} {field}", values, (size,))
    for row in np.flatnonzero(~((array >= low) & (array <= high)))[:1]:
        value = array[row]
        cause = f"must be at least {low:g}" if value < low else f"must be at most {high:g}"
        raise RowError(table, int(row), field, f"{value:g} {'is not a number' if np.isnan(value) else cause}")
    return array


def settle(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def unchecked(instance: T, **values: Any) -> T:
    """`dataclasses.replace` without the checks, for values that cannot fail them."""
    settle(changed := copy(instance), **values)
    return changed
