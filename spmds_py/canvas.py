"""One look for every figure, drawn with no display, no home folder and no help from a user's matplotlibrc."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .model.checks import Floats, Indices, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, BLACK = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9bc1f", "#222222",
)  # fmt: skip
GREY = "#8a9099"

_STYLE = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "spmds",  # the same bytes on every run
    "text.parse_math": False,  # a bus may be called $x^$
}
_DPI = 140
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": None},
    "pdf": {"Creator": "spmds", "CreationDate": None},
    "svg": {"Creator": "spmds", "Date": None},
}
FORMATS = tuple(_METADATA)
NARROW = 4.2
"""Inches. At this width, a figure's text can be read on a phone."""


@contextmanager
def _quietly() -> Iterator[None]:
    """matplotlib remarks on a missing home folder and on glyphs that its font lacks, and copes with both."""
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield
    finally:
        log.setLevel(level)


def render(
    draw: "Callable[[Figure], object]", width: float = 10, height: float = 4, format: str = "png"
) -> bytes:
    """The file that `draw` makes of a figure of this size in inches. Text is never read as mathematics."""
    with _quietly():
        from matplotlib import style
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
        from matplotlib.ticker import LogFormatterMathtext

        with style.context(["default", _STYLE]):
            figure, file = Figure((width, height), _DPI, layout="constrained"), BytesIO()
            draw(figure)
            for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
                if isinstance(axis.get_major_formatter(), LogFormatterMathtext):  # it would show its markup
                    plain_numbers(axis)
            if format == "png":  # savefig would draw everything twice
                FigureCanvasAgg(figure).print_png(file, metadata=_METADATA[format])
            else:
                figure.savefig(file, format=format, metadata=_METADATA[format])
    return file.getvalue()


def checked_formats(formats: str | Sequence[str]) -> list[str]:
    chosen = [formats] if isinstance(formats, str) else list(formats)
    for format in chosen:
        one_of("format", format, FORMATS)
    return chosen


def is_narrow(figure: Any) -> bool:
    return bool(figure.bbox.width < 1.2 * NARROW * figure.dpi)


def panels(figure: "Figure", *widths: float, **shared: Any) -> Any:
    """Axes side by side in these proportions, or on a narrow figure one above another."""
    if is_narrow(figure):
        return figure.subplots(len(widths), **shared)
    return figure.subplots(1, len(widths), width_ratios=widths, **shared)


def bars(
    every: Sequence["Axes"], names: Sequence[str], figures: Mapping[str, Sequence[int]], shades: Any
) -> None:
    """For each of `figures`, under its title, a labelled bar for each name. The axes share their y."""
    for axes, (title, values) in zip(every, figures.items(), strict=True):
        axes.bar_label(axes.barh(names, values, color=shades), [f"{value:,}" for value in values], padding=4)
        axes.set(title=title, xticks=[], xlim=(0, 1.5 * max(values) or 1))
        axes.spines[["bottom", "top", "right"]].set_visible(False)
        axes.grid(False)
    every[0].invert_yaxis()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain_numbers(axis: "Axis") -> None:
    """Ticks such as 12,000 and 10⁻⁵, once the data is drawn. A log axis's own are mathematics."""
    from matplotlib.ticker import LogFormatter, NullLocator

    if axis.get_scale() != "log":
        axis.set_major_formatter("{x:,.10g}")
        return
    low, high = axis.get_data_interval()
    long = not 1e-3 <= axis.get_minpos() <= high < 1e7
    axis.set_major_formatter(lambda x, _: _power_of_ten(x) if long else f"{x:,.10g}")
    axis.set_minor_formatter(LogFormatter())
    if high > 100 * low:  # there are labels enough, and ticks are most of the time that drawing takes
        axis.set_minor_locator(NullLocator())


def _power_of_ten(value: float) -> str:
    digits, _, power = f"{value:e}".partition("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}·"
    return f"{factor}10" + str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def decades(axes: "Axes", numbers: ArrayLike, *curves: tuple[Floats, str]) -> None:
    """Named curves on a logarithmic axis, which leaves out their zeros."""
    if not any((values > 0).any() for values, _ in curves):
        axes.text(0.5, 0.5, "zero in every round", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    for index, (values, name) in enumerate(curves):
        marker = "." if len(values) < 100 else ""
        axes.semilogy(
            numbers, np.where(values > 0, values, np.nan), marker=marker, color=colour(index), label=name
        )
    plain_numbers(axes.yaxis)
    if len(curves) > 1:
        axes.legend()


def legend_below(axes: "Axes", columns: int = 5) -> None:
    """The legend of `axes`, under the whole figure, where it hides no data."""
    handles, names = axes.get_legend_handles_labels()
    if narrow := is_narrow(axes.figure):
        columns = 1 if max(map(len, names)) > 20 else 2
    size = "small" if narrow else None
    axes.figure.legend(handles, names, loc="outside lower center", ncols=columns, fontsize=size)


def label(text: str, most: int = 24) -> str:
    """A user's name for something, on one line and short enough for a figure."""
    text = "".join(mark if mark.isprintable() else " " for mark in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def evenly(count: int, most: int) -> Indices:
    """Up to `most` of `range(count)`, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int32)


def sampled(shown: int, count: int, things: str) -> str:
    return (
        f"all {count:,} {things}"
        if shown == count
        else f"an even sample of {shown:,} of the {count:,} {things}"
    )
