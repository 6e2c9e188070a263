"""The parts of a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spmds_py.canvas import NARROW, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Progress = Callable[[int, int], None]
"""Is told how many figures are drawn, and of how many."""


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    rows: Sequence[Sequence[str]]
    """The first is the heading."""

    def picture(self) -> "Picture":
        def draw(figure: "Figure") -> None:
            from matplotlib.transforms import Bbox

            axes = figure.subplots()
            table = axes.table(
                self.rows[1:], colLabels=self.rows[0], cellLoc="left", edges="B", bbox=Bbox.unit()
            )
            table.auto_set_font_size(False)
            table.auto_set_column_width(range(len(self.rows[0])))
            for column in range(len(self.rows[0])):
                table[0, column].set_text_props(weight="bold", ha="left")
            for cell in table.get_celld().values():
                cell.PAD = 0.04
            axes.set_title(self.title)
            axes.set_axis_off()

        return Picture(self.title, self.caption, draw, 0.4 + 0.32 * len(self.rows))


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    draw: "Callable[[Figure], object]"
    height: float = 4
    """In inches, at a width of 10."""
    narrow_height: float = 4
    """On a phone, where its panels stand one above another."""
    table: Table | None = None

    def file(self, format: str = "png") -> bytes:
        return render(self.draw, height=self.height, format=format)

    def for_a_phone(self) -> bytes:
        return render(self.draw, NARROW, self.narrow_height)


def picture_files(pictures: Mapping[str, Picture], formats: Iterable[str]) -> dict[str, bytes]:
    return {f"{name}.{format}": one.file(format) for format in formats for name, one in pictures.items()}
