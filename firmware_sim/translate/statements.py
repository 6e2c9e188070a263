"""A Python function's statements as C's."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from . import integers
from .assignments import Assignments
from .conditions import condition, merged
from .function import Scope, write_through
from .listing import docstring
from .values import ANY, INT, TRUTH, Span, Value, infix

_Path = Scope | None
"""What is known at a point, or `None` if nothing reaches it."""


@dataclass
class _Loop:
    leaving: list[_Path] = field(default_factory=list)
    repeating: list[_Path] = field(default_factory=list)


def _meet(paths: Sequence[_Path]) -> _Path:
    live = [path for path in paths if path is not None]
    return merged(*live) if live else None


def _names(nodes: Sequence[ast.AST], use: type) -> list[ast.Name]:
    parts = (part for node in nodes for part in ast.walk(node))
    return [part for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, use)]


class Statements(Assignments):
    """Makes one pass over a function, and leaves its C and its facts in it."""

    def translate(self) -> None:
        function, node = self.function, self.function.node
        self._loops: list[_Loop] = []
        self._outputs: list[str] = []
        self._results: list[Value] | None = None
        scope = {
            name: self._parameter(name, kind)
            for name, kind in zip(function.parameters, function.kinds, strict=False)
        }
        if (
            self._statements(node.body[bool(docstring(node.body[0])) :], dict(scope)) is not None
            and self._results
        ):
            self.refuse(node.body[-1], "the function can end here with no result")
        results: list[Value] = self._results or []
        function.results = results
        function.found.read = self.block.names_read()

        declared = [function.type_of(name, value.kind) + value.text for name, value in scope.items()]
        types = [function.type_of(str(i), result.kind) for i, result in enumerate(results)]
        if len(results) > 1:
            declared += [f"{kind}*{name}" for kind, name in zip(types, self._outputs, strict=True)]
        gives = types[0] if len(results) == 1 else "void "
        function.head = f"{gives}{function.name}({', '.join(declared) or 'void'})"
        unused = [value.text for value in scope.values() if value.text not in function.found.read]
        function.body = [*(f"    (void){name};" for name in unused), *self.block.text()]

    def _parameter(self, name: str, kind: str) -> Value:
        function = self.function
        whole = ANY if kind == INT else TRUTH
        span = function.known.arguments.get(name, whole) if function.known else whole
        self.kinds[name] = kind
        return function.variable(name, self.spelled(name), kind, span)

    def _statements(self, nodes: Sequence[ast.stmt], scope: _Path) -> _Path:
        for node in nodes:
            if scope is None:
                self.refuse(node, "nothing reaches this line")
            self.block.reach(node.lineno, _header_end(node))
            scope = self._statement(node, scope)
        return scope

    def _indented(self, nodes: Sequence[ast.stmt], scope: Scope) -> _Path:
        self.block.depth += 1
        after = self._statements(nodes, dict(scope))
        self.block.depth -= 1
        return after

    def _statement(self, node: ast.stmt, scope: Scope) -> _Path:
        match node:
            case ast.Assign(targets, value):
                self.assign(targets, value, scope)
            case ast.AugAssign():
                self.update(node, scope)
            case ast.Expr(ast.Call() as call):
                self.unpack(call, None, scope)
            case ast.Return(value):
                self._return(node, value, scope)
                return None
            case ast.Break() | ast.Continue():
                leaving = isinstance(node, ast.Break)
                (self._loops[-1].leaving if leaving else self._loops[-1].repeating).append(scope)
                self.block.add("break;" if leaving else "continue;")
                return None
            case ast.If() | ast.While(orelse=[]) | ast.For(target=ast.Name(), orelse=[]):
                return self._compound(node, scope)
            case _ if not (isinstance(node, ast.Pass) or docstring(node)):
                self.refuse(node, "this kind of statement is not in the subset")
        return scope

    def _compound(self, node: ast.If | ast.While | ast.For, scope: Scope) -> _Path:
        start = len(self.block.lines)
        if isinstance(node, ast.If):
            after = self._if(node, scope, "if")
        else:
            after = self._while(node, scope) if isinstance(node, ast.While) else self._for(node, scope)
        self.block.add("}")
        # What is first assigned inside the braces, and read after them, is declared before them.
        later = {
            name.id for name in _names([self.function.node], ast.Load) if name.lineno > (node.end_lineno or 0)
        }
        for name in sorted((after or {}).keys() - scope.keys(), reverse=True):
            assert after is not None
            if name not in later:
                del after[name]
            elif self.is_read(name):
                self.block.hoist(name, after[name].text, self.function.type_of(name, after[name].kind), start)
        return after

    def _if(self, node: ast.If, scope: Scope, opening: str) -> _Path:
        test, yes, no = condition(self, node.test, scope)
        self.block.add(f"{opening} ({test.text}) {{")
        then = self._indented(node.body, yes)
        match node.orelse:
            case []:
                return _meet([then, no])
            case [ast.If() as other] if other.col_offset == node.col_offset:
                self.block.reach(other.lineno, _header_end(other))
                return _meet([then, self._if(other, no, "} else if")])
        self.block.add("} else {")
        return _meet([then, self._indented(node.orelse, no)])

    def _while(self, node: ast.While, scope: Scope) -> _Path:
        def opening(known: Scope) -> tuple[Scope, _Path]:
            test, yes, no = condition(self, node.test, known)
            self.block.add(f"while ({test.text}) {{")
            return yes, None if test.text == "true" else no

        return self._loop(node.body, scope, opening)

    def _for(self, node: ast.For, scope: Scope) -> _Path:
        assert isinstance(node.target, ast.Name)
        name, changed = node.target.id, {each.id for each in _names(node.body, ast.Store)}
        if not (isinstance(node.iter, ast.Call) and self.resolve(node.iter.func) is range):
            self.refuse(node, "a for loop must be over a range")
        if name != "_" and (name in scope or name in changed):
            self.refuse(node, f"{name} is this loop's variable, and is also assigned elsewhere")
        zero, one = (ast.copy_location(ast.Constant(number), node) for number in (0, 1))
        given = node.iter.args
        limits = [zero, *given, one] if len(given) == 1 else [*given, one][:3]
        first, end, step = map(integers.narrowed, self.operands(limits, scope))
        if not (step.constant and step.span.low == step.span.high != 0):
            self.refuse(node, "a range's step must be a constant")
        if end.reads or changed & {each.id for each in _names([limits[1]], ast.Load)}:
            end = self.temporary((node, "end"), "end", end)  # Python works it out once

        by = step.span.low
        if by > 0:
            inside, sign = Span(first.span.low, max(first.span.low, end.span.high - 1)), "<"
        else:
            inside, sign = Span(min(first.span.high, end.span.low + 1), first.span.high), ">"
        key = f"{name}@{node.lineno}"
        text = self.fresh((node, "turn"), "turn") if name == "_" else self.spelled(name)
        whole = first.span.join(Span(max(inside.low + by, ANY.low), min(inside.high + by, ANY.high)))
        counter = replace(self.function.variable(key, text, INT, whole), span=inside)
        advance = {1: f"{text}++", -1: f"{text}--"}.get(by, f"{text} += {step.text}")

        def opening(known: Scope) -> tuple[Scope, _Path]:
            test = infix(counter, sign, end, INT).text
            self.block.add(
                f"for ({self.function.type_of(key, INT)}{text} = {first.text}; {test}; {advance}) {{"
            )
            return known | {name: counter}, known

        after = self._loop(node.body, scope, opening)
        return after and {each: value for each, value in after.items() if each != name}

    def _loop(
        self, body: Sequence[ast.stmt], scope: Scope, opening: Callable[[Scope], tuple[Scope, _Path]]
    ) -> _Path:
        """Translate a loop again and again, until what is known at its top holds for every turn."""
        mark, known = self.block.mark(), scope
        while True:
            self._loops.append(loop := _Loop())
            inside, done = opening(known)
            again = _meet([known, self._indented(body, inside), *loop.repeating]) or {}
            self._loops.pop()
            if again == known:
                return _meet([done, *loop.leaving])
            known = {
                name: replace(value, span=integers.loosened(value.span, again[name].span))
                if value.kind == INT
                else again[name]
                for name, value in known.items()
            }
            self.block.rewind(mark)

    def _return(self, node: ast.stmt, given: ast.expr | None, scope: Scope) -> None:
        parts = given.elts if isinstance(given, ast.Tuple) else [given] if given else []
        values = [integers.narrowed(value) for value in self.operands(parts, scope)]
        if self._results is not None and [each.kind for each in values] != [
            each.kind for each in self._results
        ]:
            self.refuse(node, "every return must give the same kinds of value")
        function, results = self.function, []
        for i, value in enumerate(values):
            if function.is_written(str(i)):
                write_through(value)
            span = value.span.join(self._results[i].span if self._results else None)
            results.append(function.variable(str(i), "", value.kind, span))
        self._results = results
        if len(values) > 1:
            names = [
                next((n.id for n in _names([part], ast.Load) if n.id in scope), "result") for part in parts
            ]
            self._outputs = self._outputs or [
                self.fresh((i, "out"), f"{name}_out") for i, name in enumerate(names)
            ]
            for name, value in zip(self._outputs, values, strict=True):
                self.block.add(f"*{name} = {value.text};")
        if len(values) == 1:
            self.block.add(f"return {values[0].text};")
        elif node is not function.node.body[-1]:
            self.block.add("return;")


def _header_end(node: ast.stmt) -> int:
    """The last line of a statement, or of what it has before its colon."""
    part = getattr(node, "test", None) or getattr(node, "iter", node)
    return part.end_lineno or node.lineno
