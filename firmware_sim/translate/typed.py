"""numba's own types for a function and all that it calls, line by line."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numba import types


class Operation(NamedTuple):
    """An operator or a call."""

    line: int
    name: str
    operands: tuple[str, ...]
    result: str

    @property
    def is_double(self) -> bool:
        """Whether it works in float64. A cast from float64 or a store of it, as of a literal, is no work."""
        kinds = (self.result,) if self.name in ("cast", "store") else (*self.operands, self.result)
        return any(kind in ("float64", "complex128") for kind in kinds)


@dataclass
class Typed:
    """One Python function, over all the types that it is called with."""

    file: str
    operations: list[Operation] = field(default_factory=list)
    kinds: dict[str, set[str]] = field(default_factory=dict)
    """What each variable holds: `integer` for all of those, and otherwise numba's name."""

    def include(self, other: "Typed") -> None:
        self.operations += other.operations
        for name, kinds in other.kinds.items():
            self.kinds.setdefault(name, set()).update(kinds)


def identity(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def survey(dispatcher: Any, signature: tuple[Any, ...], found: dict[str, Typed]) -> None:
    """Add a function and its callees to `found`. They must have been compiled, and not read from a cache."""
    python, notes = dispatcher.py_func, dispatcher.overloads[signature].type_annotation
    typed = found.setdefault(identity(python), Typed(python.__code__.co_filename))
    operations = [
        _operation(node, called, notes.typemap) for node, called in notes.calltypes.items() if called
    ]
    if operations and set(operations) <= set(typed.operations):
        return
    typed.operations += sorted(operations)
    for name, kind in notes.typemap.items():
        own = "integer" if isinstance(kind, types.Integer | types.IntEnumMember) else _name(kind)
        typed.kinds.setdefault(name.partition(".")[0], set()).add(own)
    for callee, arguments in _callees(notes):
        survey(callee, arguments, found)


def _callees(notes: Any) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    for node, called in notes.calltypes.items():
        target = notes.typemap[node.func.name] if getattr(node, "op", "") == "call" else None
        if isinstance(target, types.Dispatcher) and tuple(called.args) in target.dispatcher.overloads:
            yield target.dispatcher, tuple(called.args)


def _operation(node: Any, called: Any, typemap: dict[str, Any]) -> Operation:
    name = getattr(node, "op", "store")
    if name == "call":
        target = typemap[node.func.name]
        key = getattr(target, "typing_key", target)
        key = getattr(getattr(target, "dispatcher", None), "py_func", key)
        name = "cast" if isinstance(target, types.NumberClass) else getattr(key, "__name__", str(key))
    elif name in ("binop", "inplace_binop", "unary"):
        name = node.fn.__name__
    return Operation(node.loc.line, name, tuple(map(_name, called.args)), _name(called.return_type))


def _name(kind: Any) -> str:
    return str(types.unliteral(kind))
