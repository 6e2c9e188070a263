"""A profile as a table, in words and as CSV."""

import csv
from collections.abc import Iterator
from io import StringIO
from typing import TYPE_CHECKING

from firmware_sim.targets import BOARDS, TARGETS, find_board

if TYPE_CHECKING:
    from .figures import Profile

# Each line's label, and its cell from a layout's figures. A line whose figures are missing is left out.
_LINES = (
    ("Counted from", "{method}"),
    ("Rows a broadcast, at most", "{rows:,}"),
    ("Received a round, B", "{broadcast_bytes:,}"),
    ("Buffers, B", "{buffer_bytes:,}"),
    ("Peak stack, B", "{stack_bytes:,}"),
    ("RAM, B", "{ram_bytes:,}"),
    ("Flash, B", "{flash_bytes:,}"),
    ("FLOPs, median", "{flops:,}"),
    ("  worst seen", "{flops_worst:,}"),
    ("  at the bound on passes", "{flops_bound:,}"),
    ("FLOPs on the chip, median", "{chip_flops:,}"),
    ("  worst seen", "{chip_flops_worst:,}"),
    ("Instructions, median", "{instructions:,}"),
    ("  worst seen", "{instructions_worst:,}"),
    ("  at the bound (estimate)", "{instructions_bound:,}"),
    ("Cycles, median (estimate)", "{cycles:,}"),
    ("Milliseconds, median (estimate)", "{milliseconds:,.3f}"),
    ("  worst seen (estimate)", "{milliseconds_worst:,.3f}"),
    ("  at the bound (estimate)", "{milliseconds_bound:,.3f}"),
    ("FLOPs by the paper's formula", "{paper_primal}"),
    ("Coordinator, FLOPs by the paper's formula", "{paper_dual}"),
    ("Coordinator, ms a round on this computer", "{coordinator_ms}"),
)


def cost_table(profile: "Profile") -> list[list[str]]:
    """One charger's cost for one update: a heading row, then a row a figure, with a column a layout."""
    paper, costs, board = profile.paper, profile.layouts.values(), profile.board
    reduced = paper.primal_flops_reduced, paper.dual_flops_reduced
    by_formula = {
        "full": (paper.primal_flops_full, paper.dual_flops_full),
        "reduced": reduced,
        "streamed": reduced,
    }
    columns = []
    for layout, cost in profile.layouts.items():
        primal, dual = [f"{count:,}" for count in by_formula.get(layout, ())] or ["-", "-"]
        extra = {"method": cost.method or "made up", "paper_primal": primal, "paper_dual": dual}
        if profile.scenario is not None:
            seconds = cost.coordinator_seconds
            extra["coordinator_ms"] = "-" if seconds is None else f"{1000 * seconds:,.3f}"
        columns.append(cost.flat() | extra)

    table = [["One charger, one update", *profile.layouts]]
    for label, cell in _LINES:
        if cell.strip("{}").partition(":")[0] in columns[0]:
            counted = profile.counts_cycles and "_bound" not in cell
            table.append(
                [label.removesuffix(" (estimate)") if counted else label, *map(cell.format_map, columns)]
            )
    fits = {
        f"{name} ({known.ram_bytes // 1024} KiB)": [name in c.boards for c in costs]
        for name, known in BOARDS.items()
    }
    if board and board not in map(find_board, [*BOARDS, *TARGETS]):  # the user gave its figures
        fits[f"this {board.name} ({board.ram_bytes:,} B)"] = [bool(column["fits"]) for column in columns]
    return table + [[f"Fits {name}", *("yes" if fit else "no" for fit in row)] for name, row in fits.items()]


def heading(profile: "Profile") -> str:
    """What was profiled, in one line."""
    sizes = f"{profile.nodes:,} nodes, {profile.groups:,} groups, {profile.slots:,} slots"
    text = f"{profile.scenario}: {profile.chargers:,} chargers, {sizes}" if profile.scenario else sizes
    if board := profile.board:
        core = "" if board.name in TARGETS else f" ({board.target.name})"
        text += f", on an emulated {board.name}{core} at {board.mhz:g} MHz"
    return text


def notes(profile: "Profile") -> Iterator[str]:
    """What a reader of the table should also know."""
    paper = profile.paper
    yield (
        f"By the paper's formulas, reduction saves {paper.primal_flops_saved:,} primal FLOPs "
        f"({paper.primal_ratio:.2%}) and {paper.dual_flops_saved:,} dual FLOPs ({paper.dual_ratio:.2%}, "
        f"with {profile.largest_group:,} of {profile.chargers:,} chargers in the largest group). "
        "They count block-diagonal matrices as dense; the other FLOPs are the kernel's own."
    )
    yield (
        "streamed and active take each row from the link's buffer, which is not counted. "
        f"active has room for {profile.layouts['active'].row_capacity:,} rows."
        + (" Cycles assume zero wait states." if profile.board and not profile.counts_cycles else "")
    )
    if not profile.layouts["full"].rows:
        yield "By phase, a limit gets a row only when a schedule nears it, and none was neared here."
    if (agent := profile.agent) and profile.board:
        yield (
            f"The whole agent, from the link's bytes to the pilot, takes {agent.flash_bytes:,} B of flash "
            f"and {agent.ram_bytes:,} B of RAM with its link buffers and stack, so it "
            f"{'fits' if agent.fits else 'does not fit'} this {profile.board.name}. A round of active takes "
            f"it {agent.instructions:,} instructions in the median, at worst {agent.instructions_worst:,}."
        )


def as_csv(profile: "Profile") -> str:
    """One row a layout, with the keys of the JSON as its columns."""
    sizes = {name: getattr(profile, name) for name in ("nodes", "groups", "slots")}
    sizes["mcu"] = profile.board and profile.board.target.name
    rows = [
        {"layout": layout} | sizes | cost.flat() | {"boards": " ".join(cost.boards)}
        for layout, cost in profile.layouts.items()
    ]
    writer = csv.DictWriter(text := StringIO(), rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
