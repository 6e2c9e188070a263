"""Sets out a translated program as one C text, in the source's order and with its comments."""

import ast
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .function import Export, Function
from .listing import INDENT, INTRINSICS, RESERVED, WIDTH, Listing, comment, defined_name, docstring, laid_out
from .values import INT, Value, literal

Constants = dict[tuple[Listing, str], tuple[str, Value]]
"""Each constant's name in C and its value, by its module and its name there."""


def c_text(
    entries: Sequence[tuple[Export, Function]], reached: Sequence[Function], constants: Constants
) -> str:
    """The definitions, module by module, of what the entry points use among `reached` and `constants`."""
    # A helper that only the host's lanes need is not called in C, and would be unused.
    live = [function for _, function in entries]
    for function in live:
        live += [each for each in reached if each.name in function.found.read and each not in live]
    used = {name for function in live for name in function.found.read}
    parts: list[str] = []
    for listing in _in_import_order([each.listing for each in reached] + [home for home, _ in constants]):
        parts += _module(listing, [each for each in live if each.listing is listing], used, constants)
    if converting := [_converter(export, function) for export, function in entries if not export.is_plain]:
        parts += [
            *comment("---- Entry points whose types are not the source's ".ljust(WIDTH - 6, "-")),
            *converting,
        ]
    for definition in reversed(INTRINSICS):
        if any(re.search(rf"\b{defined_name(definition)}\b(?![^/]*\*/)", part) for part in parts):
            parts.insert(0, definition)
    return "\n\n".join(parts) + "\n"


def _converter(export: Export, function: Function) -> str:
    parameters, arguments = [], []
    for name, declared, kind in zip(function.parameters, export.declared, function.kinds, strict=True):
        own, spelled = function.type_of(name, kind).strip(), name + "_" * (name in RESERVED)
        parameters.append(f"{declared} {spelled}".replace("* ", "*"))
        arguments.append(spelled if own == declared else f"({own}){spelled}")
    head = laid_out(f"ENTRY_POINT int32_t {export.name}({', '.join(parameters)})", "", "")
    body = laid_out(f"return {function.name}({', '.join(arguments)});", "", INDENT)
    return "\n".join([*head, "{", *body, "}"])


def _in_import_order(wanted: Sequence[Listing]) -> list[Listing]:
    by_name, order, seen = {listing.module.__name__: listing for listing in wanted}, [], set()

    def visit(name: str) -> None:
        if name in by_name and name not in seen:
            seen.add(name)
            for module, item in by_name[name].imports.values():
                visit(module)
                visit(f"{module}.{item}")
            order.append(by_name[name])

    for name in by_name:
        visit(name)
    return order


def _module(
    listing: Listing, functions: list[Function], used: set[str], constants: Constants
) -> Iterator[str]:
    title = f"{listing.module.__name__.replace('.', '/')}.py"
    about = docstring(listing.tree.body[0])
    yield "\n".join(comment(f"---- {title} ".ljust(WIDTH - 6, "-") + f"\n\n{about}" * bool(about)))
    if defines := list(_defines(listing, listing.tree.body, "", used, constants)):
        yield "\n".join(defines).strip()
    functions.sort(key=lambda function: function.node.lineno)
    for i, function in enumerate(functions):
        if any(function.name in each.found.read for each in functions[:i]):
            yield "\n".join(laid_out(f"{'static ' * (not function.exported)}{function.head};", "", ""))
    for function in functions:
        above = listing.remarks(function.node.decorator_list[0].lineno, function.node.lineno)
        head = f"{function.macro} {function.head}"
        about = docstring(function.node.body[0])
        yield "\n".join([*comment(about), *laid_out(head, above, ""), "{", *function.body, "}"])


def _defines(
    listing: Listing, body: list[ast.stmt], owner: str, used: set[str], constants: Constants
) -> Iterator[str]:
    """The constants that a module or an enumeration assigns, with their comments."""
    for node, following in pairwise([*body, None]):
        if isinstance(node, ast.ClassDef):
            if members := list(_defines(listing, node.body, f"{node.name}.", used, constants)):
                yield from ["", *comment(docstring(node.body[0])), *members, ""]
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            stored = (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store))
            keys = [(listing, owner + each.id) for each in stored if isinstance(each, ast.Name)]
            defined = [constants[key] for key in keys if key in constants]
            defined = [(name, value) for name, value in defined if name in used]
            words = listing.remarks(node.lineno, node.end_lineno or 0) or docstring(following)
            if defined:
                yield from comment(listing.remarks_above(node.lineno))
            for name, value in defined:
                yield from _define(name, value, listing.segment(node.value) * (len(keys) == 1), words)


def _define(name: str, value: Value, source: str, words: str) -> list[str]:
    """A macro. Its comment starts with how the source works the number out, if it does."""
    source = re.sub(r"^\w*(int|float)\d+\((.*)\)$", r"\2", source.strip())
    if value.kind == INT and source.lower().startswith(("0x", "0b")):
        value = literal(value.span.low, hexadecimal=True)
    how = "" if re.fullmatch(r"-?\d[\w.]*|True|False", source) else source
    remark = " ".join(": ".join(filter(None, [how, words])).split())
    return laid_out(f"#define {name} {value.operand('[]')}", remark, "", breaking=False)
