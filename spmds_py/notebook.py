"""What the objects that a notebook shows have in common: HTML, data frames and axes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from types import ModuleType
from typing import TYPE_CHECKING

from .errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pandas() -> ModuleType:
    return import_extra("pandas", "frames")


def html_table(rows: Iterable[Sequence[str]], *, heading: bool = True) -> str:
    """With `heading`, the first row names columns of figures. Without, each row is a label and its text."""
    lines = []
    for number, row in enumerate(rows):
        tags = ["th", *["th" if heading and number == 0 else "td"] * (len(row) - 1)]
        sides = ["left", *["right" if heading else "left"] * (len(row) - 1)]
        cells = zip(tags, sides, map(escape, row), strict=True)
        lines.append(
            "".join(f'<{tag} style="text-align: {side}">{text}</{tag}>' for tag, side, text in cells)
        )
    # The classes keep Jupyter from reading $ in a name as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore"><tr>{"</tr><tr>".join(lines)}</tr></table>'


@contextmanager
def drawing_on(ax: "Axes | None") -> Iterator["Axes"]:
    """`ax`, or new axes that a notebook shows. The user's own style applies, and names stay text."""
    from matplotlib import rc_context

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(8, 3.8), layout="constrained")
    with rc_context({"text.parse_math": False}):
        yield ax
