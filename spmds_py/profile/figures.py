"""What a profile holds. The fields' names are the keys of `spmds profile --json`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from firmware_sim.targets import Board
from spmds_py.canvas import BLUE, bars
from spmds_py.model.checks import one_of
from spmds_py.notebook import drawing_on, html_table, pandas
from spmds_py.words import table_text

from .flops import PaperFlops
from .table import cost_table, heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROFILE_FORMAT = 1
ESTIMATES = (
    "cycles",
    "cycles_worst",
    "milliseconds",
    "milliseconds_worst",
    "instructions_bound",
    "cycles_bound",
    "milliseconds_bound",
)
"""The figures that are not measured or exact."""


@dataclass(frozen=True)
class ChipCost:
    """One update on a chip. A plain name is a median, `_worst` was seen, `_bound` is at the most passes."""

    stack_bytes: int
    ram_bytes: int
    """Buffers and peak stack."""
    flash_bytes: int
    """All six entry points, and any soft-float helpers."""
    fits: bool
    chip_updates: int
    """How many updates were counted."""
    instructions: int
    instructions_worst: int
    instructions_bound: int
    chip_flops: int
    chip_flops_worst: int
    cycles: int
    cycles_worst: int
    cycles_bound: int
    milliseconds: float
    milliseconds_worst: float
    milliseconds_bound: float


@dataclass(frozen=True)
class AgentCost:
    """The whole agent on a chip. Its work is for one round of `active`, from bytes in to bytes out."""

    ram_bytes: int
    buffer_bytes: int
    """Its state and its link buffers."""
    stack_bytes: int
    flash_bytes: int
    fits: bool
    instructions: int
    instructions_worst: int
    cycles: int
    milliseconds: float


@dataclass(frozen=True)
class LayoutCost:
    """One charger's cost under one layout."""

    method: str | None
    """The method whose run was counted, or `None` for made-up broadcasts."""
    rounds: int
    rows: int
    """The most rows in a broadcast, H."""
    row_capacity: int
    """The rows that the buffers have room for."""
    buffer_bytes: int
    broadcast_bytes: int
    """The median of what one charger receives in a round."""
    updates: int
    """How many updates were counted on the host."""
    projections: int
    sweeps: int
    """The median of an update's passes over the slots in search of its projections."""
    flops: int
    flops_worst: int
    flops_bound: int
    boards: tuple[str, ...]
    """The named boards that it fits."""
    coordinator_seconds: float | None
    """The mean time to make a broadcast, on this computer."""
    chip: ChipCost | None

    def flat(self) -> dict[str, Any]:
        """Its figures by name, with the chip's if there are any."""
        figures: dict[str, Any] = asdict(self) | {"boards": list(self.boards)}
        chip = figures.pop("chip")
        return figures | (chip or {})


@dataclass(frozen=True)
class Profile:
    scenario: str | None
    """`None` for a profile from sizes alone."""
    nodes: int
    slots: int
    chargers: int
    groups: int
    largest_group: int
    """In chargers."""
    board: Board | None
    layouts: dict[str, LayoutCost]
    paper: PaperFlops
    agent: AgentCost | None = None

    def __repr__(self) -> str:
        return f"<Profile of {heading(self)}>"

    def __str__(self) -> str:
        return f"{heading(self)}\n\n{table_text(cost_table(self))}"

    def _repr_html_(self) -> str:
        return html_table(cost_table(self))

    def to_frame(self) -> Any:
        """A row a layout, with the keys of the JSON as its columns."""
        return pandas().DataFrame.from_dict(self.summary()["layouts"], "index").rename_axis("layout")

    def plot(self, ax: "Axes | None" = None, kind: str = "buffer_bytes") -> "Axes":
        """A bar for each layout. `kind` is any count, such as `flops` or, on a chip, `instructions`."""
        costs = [cost.flat() for cost in self.layouts.values()]
        one_of("kind", kind, [key for key, value in costs[0].items() if type(value) is int])
        title = kind.replace("_", " ").capitalize() + " (estimate)" * (kind in ESTIMATES)
        with drawing_on(ax) as axes:
            bars([axes], list(self.layouts), {title: [cost[kind] for cost in costs]}, BLUE)
        return axes

    @property
    def counts_cycles(self) -> bool:
        """Whether the emulator counted them, as simavr does. Otherwise they are estimates."""
        return bool(self.board and self.board.target.avr)

    def summary(self) -> dict[str, Any]:
        """What `spmds profile --json` prints."""
        sizes = ("scenario", "nodes", "slots", "chargers", "groups", "largest_group")
        board = self.board and asdict(self.board) | {"target": self.board.target.name}
        return {
            "format": PROFILE_FORMAT,
            **{name: getattr(self, name) for name in sizes},
            "mcu": board,
            "layouts": {name: cost.flat() for name, cost in self.layouts.items()},
            "agent": self.agent and asdict(self.agent),
            "paper": asdict(self.paper),
            "estimates": [
                name for name in ESTIMATES if board and (not self.counts_cycles or "_bound" in name)
            ],
        }
