import csv
import json
from dataclasses import replace
from functools import cache

import pytest
from click.testing import CliRunner

import spmds_py
from firmware_sim.targets import TARGETS
from spmds_py.cli import main
from spmds_py.profile import buffer_bytes, cost_table, profile, profile_sizes, profiler
from tests.support import ROOT, case


@cache
def on_m4(name):
    return profile(spmds_py.load(name), mcu="cortex-m4")


def command(*arguments):
    return CliRunner().invoke(main, ["profile", *map(str, arguments)])


# Counts and sizes are exact, so these hold on any machine.
@pytest.mark.parametrize(
    ("name", "layout", "figure", "budget"),
    [
        ("ieee123", "reduced", "flash_bytes", 2048),
        ("ieee123", "streamed", "ram_bytes", 1000),
        ("ieee123", "active", "ram_bytes", 1000),
        ("ieee13", "reduced", "instructions", 5200),
        ("ieee123", "reduced", "instructions", 10500),
        ("ieee123", "active", "instructions", 3400),
    ],
)
def test_cortex_m4_cost_is_within_its_budget(name, layout, figure, budget):
    assert getattr(on_m4(name).layouts[layout].chip, figure) <= budget


def test_the_whole_agent_is_within_its_budget_on_cortex_m4():
    agent = on_m4("ieee123").summary()["agent"]
    assert agent["flash_bytes"] <= 8192
    assert agent["ram_bytes"] == agent["buffer_bytes"] + agent["stack_bytes"] <= 1536
    assert on_m4("ieee123").layouts["active"].chip.instructions < agent["instructions"] <= 80_000


def test_an_agent_that_does_not_fit_is_still_measured():
    agent = profile_sizes(5, slots=52, mcu="cortex-m4,ram=1k").agent
    assert (agent.fits, agent.ram_bytes) == (False, on_m4("ieee123").agent.ram_bytes)


@pytest.mark.parametrize(
    ("sizes", "figures"),
    [
        ((12, 3, 500, 300), (43_264, 57.22, 25_958_192, 80.00)),
        ((122, 4, 600, 250), (492_128, 73.40, 353_951_988, 89.41)),
    ],
)
def test_formulas_give_the_papers_eight_figures(sizes, figures):
    nodes, groups, chargers, largest = sizes
    paper = profile_sizes(nodes, groups, 52, chargers=chargers, largest_group=largest).paper
    percent = round(100 * paper.primal_ratio, 2), round(100 * paper.dual_ratio, 2)
    assert (paper.primal_flops_saved, percent[0], paper.dual_flops_saved, percent[1]) == figures


def test_built_in_ieee13_has_the_papers_groups():
    assert on_m4("ieee13").paper.dual_flops_saved == 25_958_192


def test_reduction_saves_its_rows_and_streaming_the_whole_broadcast():
    full, reduced, streamed, active = on_m4("ieee123").layouts.values()
    assert (full.rows, reduced.rows, streamed.rows) == (122, 31, 31)
    assert full.buffer_bytes - reduced.buffer_bytes == 4 * 91 * 53
    assert reduced.buffer_bytes - streamed.buffer_bytes == 4 * 32 * 52 == reduced.broadcast_bytes
    assert streamed.buffer_bytes == buffer_bytes("streamed", 52, 31)
    assert 0 < active.rows <= 8
    assert ("xmc1404" in full.boards, "xmc1404" in reduced.boards) == (False, True)


@pytest.mark.parametrize("target", TARGETS)
def test_flops_that_a_chip_executes_agree_with_the_hosts(target):
    for cost in profile_sizes(12, 3, 70, mcu=target).layouts.values():
        assert cost.chip.chip_flops == pytest.approx(cost.flops, rel=0.01)
        assert cost.chip.chip_flops_worst == pytest.approx(cost.flops_worst, rel=0.03)


def test_median_worst_and_bound_are_in_order():
    for cost in on_m4("ieee123").layouts.values():
        assert cost.flops < cost.flops_worst < cost.flops_bound
        assert cost.chip.instructions < cost.chip.instructions_worst < cost.chip.instructions_bound
        assert cost.chip.chip_flops_worst == pytest.approx(cost.flops_worst, rel=0.03)


def test_table_labels_every_estimate_as_one_and_nothing_else():
    costs = on_m4("ieee13")
    estimates, full = costs.summary()["estimates"], costs.layouts["full"]
    assert {name for name in full.flat() if name.startswith(("cycles", "milliseconds"))} < {*estimates}
    marked = replace(full, chip=replace(full.chip, **dict.fromkeys(estimates, -1)))
    heading, *lines = cost_table(replace(costs, layouts=costs.layouts | {"full": marked}))
    assert heading[1:] == ["full", "reduced", "streamed", "active"]
    shown = [label for label, cell, *_ in lines if cell.startswith("-1")]
    assert shown == [label for label, *_ in lines if "estimate" in label]
    assert len(shown) == 5


def test_steps_for_each_group_and_link_faults_do_not_stop_a_profile():
    scenario = spmds_py.load("ieee13").with_options(tau_dual=[0.98, 0.97, 0.99], loss=0.5, garble=0.1)
    assert profile(scenario, max_rounds=3).layouts["full"].updates == 3 * 500


def test_overloaded_feeder_can_be_profiled():
    costs = profile(spmds_py.load(case("ieee123-overloaded")), give_way="energy", max_rounds=25)
    assert costs.layouts["active"].flops < costs.layouts["reduced"].flops


def test_feeder_too_large_for_spds_says_that_full_is_made_up(monkeypatch):
    monkeypatch.setattr(profiler, "_MOST_NODES_FOR_SPDS", 11)
    costs = profile(spmds_py.load("ieee13"), max_rounds=2)
    assert ["Counted from", "made up", "spmds", "spmds", "active"] in cost_table(costs)


def test_json_csv_and_plot_come_from_one_profile(tmp_path):
    done = command(
        "ieee13", "--groups", 4, "--max-rounds", 3, "--mcu", "stm32g483", "--json", "--out", tmp_path
    )
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "profile.json").read_text())
    assert summary["layouts"]["reduced"]["rows"] == 3
    assert {"primal_flops_saved", "primal_ratio", "dual_flops_saved", "dual_ratio"} <= summary["paper"].keys()
    rows = {row["layout"]: row for row in csv.DictReader((tmp_path / "profile.csv").read_text().splitlines())}
    for layout, figures in summary["layouts"].items():
        for key in ("rows", "buffer_bytes", "flops", "stack_bytes", "flash_bytes", "instructions", "cycles"):
            assert int(rows[layout][key]) == figures[key]
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_table_from_sizes_alone_tries_the_users_board():
    lines = command(
        "--nodes", 122, "--groups", 4, "--slots", 52, "--mcu", "cortex-m4,ram=4k"
    ).stdout.splitlines()
    (fits,) = [line for line in lines if line.startswith("Fits this cortex-m4 (4,096 B)")]
    assert fits.split()[-4:] == ["no", "no", "yes", "yes"]


def test_smallest_sizes_work(tmp_path):
    done = command(
        "--nodes", 1, "--slots", 1, "--max-rows", 0, "--mcu", "cortex-m4", "--csv", "--out", tmp_path
    )
    assert len(list(csv.DictReader(done.stdout.splitlines()))) == 4


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ("", "SCENARIO"),
        ("ieee13 --slots 4", "--slots"),
        ("ieee13 --groups 13", "groups"),
        ("ieee13 --mcu z80", "z80"),
        ("ieee13 --csv --json", "not both"),
        ("--nodes 0", "nodes"),
        ("--nodes 5 --groups 6", "groups"),
        ("--nodes 5 --slots 99999", "slots"),
        ("--nodes 400000 --slots 16000", "nodes x slots"),
        ("--nodes 8 --chargers 10 --largest-group 11", "largest group"),
    ],
)
def test_bad_input_names_the_culprit_and_exits_2(arguments, culprit):
    done = command(*arguments.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert culprit in done.stderr


def test_a_depot_by_phase_is_counted_with_the_rows_that_it_gains_and_a_charger_for_each_car():
    depot = spmds_py.load(ROOT / "examples" / "depot")
    costs = profile(depot)
    assert (len(depot.fleet), costs.chargers, costs.largest_group) == (18, 6, 6)
    for layout, method in (("full", "spds"), ("reduced", "spmds")):
        assert (
            costs.layouts[layout].rows
            == spmds_py.solve(depot, method, max_rounds=50).summary()["most_rows"]
            > 0
        )


def test_active_by_phase_is_counted_past_the_turn_that_has_no_rows():
    depot = spmds_py.load(ROOT / "examples" / "depot")
    result, active = spmds_py.solve(depot), profile(depot).layouts["active"]
    assert (active.rounds, active.rows) == (result.rounds, result.summary()["most_rows"])
    assert active.rounds > 50
