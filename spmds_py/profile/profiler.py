"""Profiles of a scenario, of its own method alone, and of bare sizes."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from firmware_sim.targets import Board, find_board
from spmds_core import MAX_SLOTS
from spmds_py.model import Horizon, Scenario, Settings
from spmds_py.model.checks import MAX_CHARGERS, MAX_NODE_CELLS, MAX_NODES, at_most, whole
from spmds_py.paper.grouping import DEFAULT_GROUPS, Grouping, group_nodes, subset_size
from spmds_py.readers import as_scenario

from .counting import count_passes, layout_cost
from .figures import AgentCost, LayoutCost, Profile
from .flops import paper_flops
from .traces import Trace, made_up, record

_ROUNDS = 50
"""How much of each method's run is counted, unless `max_rounds` is given."""
_ROUNDS_BY_PHASE = 250
"""The same for `active` by phase, whose first turn has no rows and may take 200 rounds."""
_ACTIVE_ROWS = 4
"""The limits taken to bind, when there is no run to tell."""
_STEPS = 6  # two long runs, and four layouts
_MOST_NODES_FOR_SPDS = 5000  # it needs nodes^2 coefficients


def profile(
    scenario: Scenario | str | PathLike[str],
    *,
    mcu: str | Board | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Profile:
    """One charger's cost in real runs: of SPDS (`full`), SPMDS (`reduced`, `streamed`) and `active`.

    With `mcu`, the updates also run as that chip's machine code. `options` are those of `solve`.
    `progress` is given (done, total) as the runs are made and counted.

    >>> import spmds_py
    >>> profile(spmds_py.load("ieee13")).paper.primal_flops_saved
    43264
    """
    board = None if mcu is None else find_board(mcu)
    given = as_scenario(scenario)
    scenario, for_active = (
        _shortened(given, method).with_options(**options) for method in ("spmds", "active")
    )
    nodes, slots = scenario.feeder.n, scenario.horizon.slots
    done = iter(range(1, _STEPS + 1))
    step = (lambda: progress(next(done), _STEPS)) if progress else lambda: None
    reduced = record(scenario, "spmds")
    step()
    if nodes <= _MOST_NODES_FOR_SPDS:
        full = record(scenario, "spds")
    else:
        full = made_up(slots, nodes, nodes, scenario.settings.tau_primal)
    step()
    grouping = group_nodes(scenario.feeder, scenario.settings)
    groups, rows = grouping.subsets.shape
    chargers, largest = count_chargers(scenario, grouping)
    layouts, agent = _costs(full, reduced, record(for_active, "active"), board, step)
    paper = paper_flops(nodes, rows, slots, chargers, largest)
    return Profile(scenario.name, nodes, slots, chargers, groups, largest, board, layouts, paper, agent)


def count_chargers(scenario: Scenario, grouping: Grouping) -> tuple[int, int]:
    """How many there are in all, and in the largest group. A car with several stays counts at its first."""
    _, first_stay = np.unique(scenario.fleet.car, return_index=True)
    return len(first_stay), int(np.bincount(grouping.group[scenario.node[first_stay]]).max())


def method_cost(scenario: Scenario, mcu: str | Board) -> LayoutCost:
    """The one part of `profile` that is for the scenario's own method, which must have rounds."""
    trace = record(_shortened(scenario, scenario.settings.method), scenario.settings.method)
    assert trace.layout is not None
    return layout_cost(trace.layout, trace, count_passes(trace), find_board(mcu))


def profile_sizes(
    nodes: int,
    groups: int | None = None,
    slots: int = Horizon.slots,
    *,
    chargers: int | None = None,
    largest_group: int | None = None,
    max_rows: int = Settings.max_rows,
    mcu: str | Board | None = None,
) -> Profile:
    """The same from sizes alone. Bytes are exact; work is counted on made-up broadcasts of those sizes.

    Only the paper's dual figures use `chargers` (default: one a node) and `largest_group` (an even share).
    """
    board = None if mcu is None else find_board(mcu)
    nodes, slots = whole("nodes", nodes, 1, MAX_NODES), whole("slots", slots, 1, MAX_SLOTS)
    at_most("nodes x slots", nodes * slots, MAX_NODE_CELLS)
    groups = whole("groups", min(DEFAULT_GROUPS, nodes) if groups is None else groups, 1, nodes)
    chargers = whole("chargers", nodes if chargers is None else chargers, 1, MAX_CHARGERS)
    even = subset_size(chargers, groups)
    largest = whole("largest group", even if largest_group is None else largest_group, even, chargers)
    rows, max_rows = subset_size(nodes, groups), whole("max rows", max_rows, 0, MAX_NODES)
    full, reduced = (made_up(slots, count, count, Settings.tau_primal) for count in (nodes, rows))
    active = made_up(slots, min(_ACTIVE_ROWS, nodes, max_rows), max_rows, 1.0)
    paper = paper_flops(nodes, rows, slots, chargers, largest)
    layouts, agent = _costs(full, reduced, active, board)
    return Profile(None, nodes, slots, chargers, groups, largest, board, layouts, paper, agent)


def _shortened(scenario: Scenario, method: str) -> Scenario:
    most = _ROUNDS_BY_PHASE if method == "active" and scenario.places is not None else _ROUNDS
    return scenario.with_options(max_rounds=min(most, scenario.settings.max_rounds))


def _costs(
    full: Trace, reduced: Trace, active: Trace, board: Board | None, step: Callable[[], None] = lambda: None
) -> tuple[dict[str, LayoutCost], AgentCost | None]:
    costs: dict[str, LayoutCost] = {}
    for layouts, trace in ((["full"], full), (["reduced", "streamed"], reduced), (["active"], active)):
        passes = count_passes(trace)
        for layout in layouts:
            costs[layout] = layout_cost(layout, trace, passes, board)
            step()
    if board is None:
        return costs, None
    from .agent import agent_cost  # which loads the emulator

    return costs, agent_cost(active, board)
