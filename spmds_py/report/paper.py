"""The result figures and tables of Huo and Liu's paper, on the built-in cases, numbered as there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from spmds_py.canvas import BLUE, GREY, colour, plain_numbers
from spmds_py.embed.charger import Charger
from spmds_py.embed.coordinator import Coordinator
from spmds_py.grid.power_flow import linear_voltage_pu
from spmds_py.model.checks import Floats
from spmds_py.paper import traffic
from spmds_py.paper.grouping import Grouping, group_nodes
from spmds_py.profile.flops import paper_flops
from spmds_py.readers import load
from spmds_py.results.result import Result
from spmds_py.words import counted

from . import feeder
from .limits import draw_limit
from .picture import Picture, Table
from .schedule import base_kw
from .timeline import steps, time_axis
from .traffic import traffic_pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class _Run:
    """SPMDS on a case, with what passed over the link in each round."""

    result: Result
    grouping: Grouping
    kw: Floats
    """(rounds, cars, slots)."""
    multipliers: Floats
    """(rounds, n - d, slots): the paper's `lambda_e`."""

    @classmethod
    def of(cls, name: str, rounds: int) -> "_Run":
        scenario, kw, multipliers = load(name), [], []
        coordinator = Coordinator(scenario, "spmds", max_rounds=rounds)
        chargers = [Charger() for _ in scenario.fleet.ids]
        while messages := coordinator.next_round():
            for charger, prices in zip(chargers, messages, strict=True):
                coordinator.receive(charger.receive(prices))
            kw.append([charger.schedule_kw for charger in chargers])
            multipliers.append(messages[0].rows)
        assert coordinator.result is not None
        grouping = group_nodes(scenario.feeder, scenario.settings)
        return cls(coordinator.result, grouping, np.array(kw), np.array(multipliers))

    @property
    def cars(self) -> NDArray[np.intp]:
        """In each group."""
        return np.bincount(
            self.grouping.group[self.result.scenario.node], minlength=len(self.grouping.subsets)
        )


def _load(axes: "Axes", run: _Run) -> None:
    result, horizon = run.result, run.result.scenario.horizon
    steps(axes, horizon, base_kw(result), color=GREY, label="Base load")
    steps(
        axes,
        horizon,
        result.total_kw,
        color=BLUE,
        ls="--",
        label=f"Total load after {counted(result.rounds, 'round')}",
    )
    axes.set(title="(a) Valley filling", ylabel="Power (kW)", ylim=(0, 1.3 * result.total_kw.max()))
    axes.legend(loc="upper center", ncols=2)
    plain_numbers(axes.yaxis)
    time_axis(axes, horizon)


def _voltages(axes: "Axes", run: _Run) -> None:
    scenario, total = run.result.scenario, run.result.voltage_pu
    base, width = (
        linear_voltage_pu(scenario.feeder, scenario.base_kw, scenario.base_kvar),
        min(1, 60 / len(total)),
    )
    steps(axes, scenario.horizon, base[1:], color=GREY, ls="--", lw=0.7 * width, alpha=0.6)
    for node in range(1, len(total)):
        steps(axes, scenario.horizon, total[node], color=colour(run.grouping.group[node]), lw=1.2 * width)
    axes.plot([], color=GREY, ls="--", label="Base load alone")
    draw_limit(axes, scenario.feeder.v_min_pu, f"Limit; the lowest node has {total.min():.4f}")
    axes.set(title="(b) Each node's voltage, coloured by group", ylabel="Voltage (p.u.)")
    axes.set_ylim(min(total.min(), scenario.feeder.v_min_pu) - 0.008)
    axes.legend(loc="lower center", ncols=2, fontsize="small")
    time_axis(axes, scenario.horizon)


def _rates(axes: "Axes", run: _Run) -> None:
    scenario, slot = run.result.scenario, np.ptp(run.kw, axis=0).sum(0).argmax()
    numbers, groups = np.arange(1, len(run.kw) + 1), run.grouping.group[scenario.node]
    for group in np.unique(groups):
        axes.plot(numbers, run.kw[:, groups == group, slot], color=colour(group), lw=0.4, alpha=0.6)
    title = f"(c) Each car's rate at {scenario.horizon.labels[slot]}, where they move most"
    axes.set(title=title, xlabel="Round", ylabel="Power (kW)")
    axes.locator_params("x", integer=True)


def _multipliers(axes: "Axes", run: _Run) -> None:
    entries = run.multipliers.reshape(len(run.multipliers), -1)
    rising = entries[:, entries.any(0)]
    axes.plot(np.arange(1, len(entries) + 1), rising, lw=1.2 if rising.shape[1] < 30 else 0.6)
    title = f"(d) Multipliers λₑ: the {rising.shape[1]:,} of {entries.shape[1]:,} that leave zero"
    axes.set(title=title, xlabel="Round", ylabel="kW² / p.u.²")
    axes.locator_params("x", integer=True)
    plain_numbers(axes.yaxis)


def _results(run: _Run) -> Picture:
    def draw(figure: "Figure") -> None:
        for axes, panel in zip(
            figure.subplots(2, 2).flat, (_load, _voltages, _rates, _multipliers), strict=True
        ):
            panel(axes, run)

    return Picture(f"{run.result.scenario.name}: results", "", draw, 7.4)


def _runs_of(numbers: Iterable[int]) -> str:
    """`1, 4-6` for 1, 4, 5 and 6."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _groups(run: _Run) -> Table:
    rows = [
        (
            str(group + 1),
            _runs_of(1 + np.flatnonzero(run.grouping.group[1:] == group)),
            _runs_of(subset),
            str(cars),
        )
        for group, (subset, cars) in enumerate(zip(run.grouping.subsets, run.cars, strict=True))
    ]
    return Table(
        f"{run.result.scenario.name}: groups", "", [("Group", "Nodes", "Voltage subset", "Cars"), *rows]
    )


def _savings(runs: Sequence[_Run]) -> Iterator[Sequence[str]]:
    yield "Feeder", "Nodes", "d", "Primal FLOPs saved", "Primal share", "Dual FLOPs saved", "Dual share"
    for run in runs:
        scenario, rows = run.result.scenario, run.grouping.subsets.shape[1]
        nodes = scenario.feeder.n
        flops = paper_flops(nodes, rows, scenario.horizon.slots, len(scenario.fleet), int(run.cars.max()))
        primal, dual = f"{flops.primal_ratio:.2%}", f"{flops.dual_ratio:.2%}"
        yield tuple(
            map(
                str,
                (
                    scenario.name,
                    nodes,
                    nodes - rows,
                    flops.primal_flops_saved,
                    primal,
                    flops.dual_flops_saved,
                    dual,
                ),
            )
        )


def remake(rounds: int | None = None) -> tuple[dict[str, Picture], dict[str, Table]]:
    """By their files' names. `rounds` takes the place of the paper's 20 and 30."""
    small, large = _Run.of("ieee13", rounds or 20), _Run.of("ieee123", rounds or 30)
    errors, rates = traffic_pictures(traffic.optimum(), traffic.by_each_method()).values()
    pictures = {
        "fig02_ieee13_groups": feeder.tree(small.result, small.grouping),
        "fig03_ieee13_subsets": feeder.resistance(small.result, small.grouping),
        "fig05_ieee13_results": _results(small),
        "fig06_ieee123_groups": feeder.tree(large.result, large.grouping),
        "fig07_ieee123_subsets": feeder.resistance(large.result, large.grouping),
        "fig08_ieee123_results": _results(large),
        "fig10_traffic_error": errors,
        "fig11_traffic_rates": rates,
    }
    users = [
        (str(user), ", ".join(map(str, route)), f"{utility:g}")
        for user, (route, utility) in enumerate(zip(traffic.ROUTES, traffic.UTILITY, strict=True), 1)
    ]
    groups = [
        (str(number), _runs_of(user + 1 for user in members), _runs_of(link + 1 for link in links))
        for number, (members, links) in enumerate(zip(traffic.GROUPS, traffic.SUBSETS, strict=True), 1)
    ]
    tables = {
        "table1_ieee13_groups": _groups(small),
        "table2_ieee123_groups": _groups(large),
        "table3_traffic_users": Table("Traffic: users", "", [("User", "Links", "k"), *users]),
        "table4_traffic_groups": Table("Traffic: groups", "", [("Group", "Users", "Links watched"), *groups]),
        "flops_saved": Table(
            "FLOPs saved a round, by the paper's formulas", "", list(_savings([small, large]))
        ),
    }
    return pictures, tables
