"""Assignments, and the names and declarations that they need in C."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace

from . import integers
from .block import Block
from .expressions import Expressions, Surroundings
from .function import Function, Scope, write_through
from .listing import RESERVED, docstring
from .values import FLOAT, INT, Span, Value, prefix


class Assignments(Expressions):
    """Each variable is declared where it is first assigned, with the narrowest type that holds it."""

    def __init__(self, function: Function, program: Surroundings) -> None:
        super().__init__(function, program)
        node = function.node
        words = node.body[0].end_lineno if docstring(node.body[0]) else None
        self.block = Block(self.listing, words or (node.returns or node).lineno)
        self.kinds: dict[str, str] = {}
        self._fresh: dict[object, str] = {}

    def spelled(self, name: str) -> str:
        return self.fresh(name, name) if name in RESERVED else name

    def fresh(self, place: object, hint: str) -> str:
        """A name that nothing else has, and that is the same each time for `place`."""
        if place not in self._fresh:
            taken = self.locals | RESERVED | vars(self.listing.module).keys() | set(self._fresh.values())
            names = (f"{hint}{suffix}" for suffix in ("", "_", *(f"_{n}" for n in range(2, len(taken)))))
            self._fresh[place] = next(name for name in names if name not in taken)
        return self._fresh[place]

    def is_read(self, name: str) -> bool:
        """Some variables serve only the host's lanes. In C they would be unused, so they are left out."""
        return self.function.known is None or self.spelled(name) in self.function.known.read

    def temporary(self, place: object, hint: str, value: Value) -> Value:
        name = self.fresh(place, hint)
        held = self._hold(name, name, value)
        self.block.add(
            f"{name} = {integers.narrowed(value).text};", name, self.function.type_of(name, value.kind)
        )
        return held

    def _hold(self, variable: str, text: str, value: Value) -> Value:
        if self.function.is_written(variable):
            write_through(value)
        return self.function.variable(variable, text, value.kind, value.span)

    def assign(self, targets: Sequence[ast.expr], given: ast.expr, scope: Scope) -> None:
        """`a = x`, `a = b = x`, `a, b = x, y` and `a, b = f(x)`."""
        match targets, given:
            case [ast.Tuple(places)], ast.Call():
                self.unpack(given, places, scope)
                return
            case [ast.Tuple(places)], ast.IfExp(test, ast.Tuple(these), ast.Tuple(those)):
                self.once([test], scope)
                pairs = zip(these, those, strict=True)
                values = self.operands(
                    [ast.copy_location(ast.IfExp(test, *pair), given) for pair in pairs], scope
                )
            case [ast.Tuple(places)], ast.Tuple(parts) if len(places) == len(parts):
                values = self.operands(parts, scope)
            case places, _:
                values = [self.value(given, scope)] * len(places)
                if len(places) > 1 and not (values[0].constant or isinstance(given, ast.Name)):
                    values = [self.temporary(given, "value", values[0])] * len(places)

        def spoils(place: ast.expr, later: Value) -> bool:
            if isinstance(place, ast.Name):
                return self.spelled(place.id) in re.findall(r"\w+", later.text)
            return later.reads

        if any(spoils(place, later) for i, place in enumerate(places) for later in values[i + 1 :]):
            values = [
                self.temporary(to, f"new_{_hint(to)}", value)
                for to, value in zip(places, values, strict=True)
            ]
        for place, value in zip(places, values, strict=True):
            self._store(place, value, scope)

    def update(self, node: ast.AugAssign, scope: Scope) -> None:
        """`a += x`."""
        value = self.value(ast.copy_location(ast.BinOp(node.target, node.op, node.value), node), scope)
        self.once([node.target], scope)
        self._store(node.target, value, scope, short=True)

    def unpack(self, node: ast.Call, places: Sequence[ast.expr] | None, scope: Scope) -> None:
        """A call whose results go to `places`, through pointers, or are not wanted."""
        value, callee = self.call(node, scope)
        results = callee.results if callee and len(callee.results) > 1 else []
        if places is not None and len(places) != len(results):
            self.refuse(node, "only the tuple that one of the program's functions returns can be unpacked")
        outputs, copies = [], []
        for i, result in enumerate(results):
            assert callee is not None
            place, kind = places[i] if places else ast.Name("_"), callee.type_of(str(i), result.kind)
            name = place.id if isinstance(place, ast.Name) else ""
            if name not in ("", "_") and name not in scope and self._own_type(place, name, result) == kind:
                scope[name] = self._hold(name, self.spelled(name), result)
                self.block.add(f"{scope[name].text};", name, kind)
                outputs.append(scope[name].text)
            else:
                outputs.append(self.fresh((node, i), "unused" if name == "_" else f"new_{_hint(place)}"))
                self.block.add(f"{outputs[-1]};", outputs[-1], kind)
                copies += [(place, replace(result, text=outputs[-1]))] * (name != "_")
        if outputs:
            more = ", ".join(f"&{name}" for name in outputs)
            self.block.add(f"{value.text[:-1]}{', ' * bool(node.args)}{more});")
        elif value.writes:
            self.block.add(f"{value.text};" if callee else f"(void)({value.text});")
        for place, result in copies:
            self._store(place, result, scope)

    def _own_type(self, place: ast.expr, name: str, value: Value) -> str:
        if self.kinds.setdefault(name, value.kind) != value.kind:
            self.refuse(place, f"{name} is {self.kinds[name]} elsewhere, and {value.kind} here")
        if checked := self.function.typed.kinds.get(name, {value.kind}) - {value.kind}:
            self.refuse(place, f"{name} is {value.kind} here, and numba also takes it for {min(checked)}")
        return self.function.type_of(name, value.kind)

    def _store(self, place: ast.expr, value: Value, scope: Scope, *, short: bool = False) -> None:
        declares = kind = ""
        match place:
            case ast.Name(id=name):
                own, value = self._own_type(place, name, value), integers.narrowed(value)
                declares, kind = ("", "") if name in scope else (name, own)
                scope[name] = target = self._hold(name, self.spelled(name), value)
                if not self.is_read(name):
                    if value.writes:
                        self.block.add(f"(void)({value.text});")
                    return
            case ast.Subscript():
                target, element = self.element(place, scope, written=True)
                if value.writes and any(
                    each.reads for each in self.operands([place.value, place.slice], scope)
                ):
                    self.refuse(place, "a call that writes memory needs a statement of its own")
                value = self._converted(place, value, element)
            case _:
                self.refuse(place, f"`{ast.unparse(place)}` cannot be assigned to")
        start = f"{target.text} {value.operator} "
        if short and value.operator in tuple("+-*&|^") and value.text.startswith(start):
            self.block.add(f"{start[:-1]}= {value.text.removeprefix(start)};")
        else:
            self.block.add(f"{target.text} = {value.text};", declares, kind)

    def _converted(self, place: ast.expr, value: Value, element: str) -> Value:
        """A value as a buffer's element, which numba converts without being asked."""
        if value.is_pointer or (value.kind == FLOAT and element != FLOAT):
            self.refuse(place, f"{value.kind} is stored among {element}: convert it first")
        if element == FLOAT:
            return value if value.kind == FLOAT else prefix("(float)", integers.narrowed(value))
        fits = value.span.inside(Span.of(element)) and value.bits < 64
        if value.text.startswith(f"({element}_t)") and value.operator == "unary":
            return value
        plain = fits and (value.constant or value.kind != INT)
        if element == "int32":
            return integers.cast(value, element)
        return value if plain else prefix(f"({element}_t)", value.wrapped or value)


def _hint(place: ast.expr) -> str:
    """A word for what is assigned to: `shift` for `state[SHIFT + stage]`."""
    names = re.findall(r"[A-Za-z]\w*", ast.unparse(getattr(place, "slice", place)))
    return names[0].lower() if names else "value"
