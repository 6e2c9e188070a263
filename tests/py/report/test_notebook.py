"""Reprs, frames and figures on the user's own axes."""

import csv
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import spmds_py
from spmds_py.profile import profile_sizes
from tests.py.report.test_report import chain
from tests.release.probes import SCENARIO
from tests.support import ROOT


@pytest.fixture(scope="module")
def result():
    return spmds_py.solve(SCENARIO, history=True)


@pytest.fixture(scope="module")
def comparison():
    return spmds_py.compare(SCENARIO, ["uncontrolled", "active"])


@pytest.fixture(scope="module")
def runs():
    return spmds_py.sweep([SCENARIO], methods="active", losses=np.array([0, 0.3]), seeds=range(2))


def test_reprs_are_short(runs):
    large = spmds_py.solve("ieee123", "active", history=True)
    assert repr(large).startswith("<Result of 'ieee123' by active: optimal after")
    scenario = large.scenario
    for thing in (large, large.history[0], scenario, scenario.feeder, scenario.fleet, profile_sizes(8), runs):
        assert len(repr(thing)) < 300


def test_html_keeps_names_as_text():
    scenario = replace(chain(["<i>", "<script>"], ["<script>"]), name="<b>")
    for thing in (
        scenario,
        spmds_py.solve(scenario),
        spmds_py.compare(scenario, "active"),
        spmds_py.sweep(scenario),
    ):
        assert "&lt;b&gt;" in thing._repr_html_()
        assert not any(tag in thing._repr_html_() for tag in ("<i>", "<script>", "<b>"))


def test_the_schedule_has_a_row_a_slot_and_a_column_a_car(result):
    frame = result.to_frame()
    assert list(frame.columns) == ["van", "estate", "hatchback", "taxi"]
    assert (0.9 * frame.sum()).tolist() == pytest.approx([30, 22, 12, 45], rel=1e-5)
    assert frame.index[7] == pd.Timestamp("2025-03-30 03:00", tz="Europe/Oslo")  # the clocks went forward
    assert spmds_py.solve(chain(["a", "b"], ["b"])).to_frame().index[1] == "19:15"


@pytest.mark.parametrize(
    ("table", "file"),
    [
        ("voltage", "voltage_pu.csv"),
        ("ac_voltage", "ac_voltage_pu.csv"),
        ("line_loading", "line_loading.csv"),
    ],
)
def test_a_frame_and_its_file_agree(result, table, file, tmp_path):
    spmds_py.save(result, tmp_path, report=False)
    _, *rows = csv.reader((tmp_path / file).read_text().splitlines())
    frame = result.to_frame(table)
    assert [row[0] for row in rows] == list(frame.columns)
    assert pytest.approx(frame.to_numpy()) == np.array([row[1:] for row in rows], float).T


def test_voltage_and_loading_follow_from_the_power_drawn(result):
    kw = result.to_frame().sum(axis="columns").to_numpy() + result.scenario.base_kw.sum(0)
    assert list(result.to_frame("line_loading")) == ["corner", "elm"]
    assert result.to_frame("line_loading")["corner"].to_numpy() == pytest.approx(kw / 100)
    drop = 2 * (0.04 * kw + 0.016 * result.scenario.base_kvar.sum(0)) / 160
    assert result.to_frame("voltage")["corner"].to_numpy() == pytest.approx(np.sqrt(1 - drop))


def test_other_frames(result, comparison, runs):
    assert result.to_frame("history").index.tolist() == list(range(1, result.rounds + 1))
    assert comparison.to_frame()["limits_met"].to_dict() == {"uncontrolled": False, "active": True}
    assert runs.to_frame()["loss"].tolist() == [0, 0.3, 0.3]
    assert runs.rows[2]["rounds"] == spmds_py.solve(SCENARIO, loss=0.3, seed=1).rounds
    assert profile_sizes(122, 4).to_frame().loc[["full", "reduced"], "rows"].tolist() == [122, 31]


def test_every_plot_draws_on_the_axes_that_it_is_given(result, comparison, runs):
    for thing, kinds in (
        (result, "load schedule voltage line_loading history"),
        (comparison, "load voltage"),
        (runs, "rounds"),
        (profile_sizes(8), "flops"),
    ):
        for kind in kinds.split():
            axes, other = Figure().subplots(2)
            assert thing.plot(axes, kind) is axes
            assert (axes.has_data(), other.has_data()) == (True, False)


def test_a_small_fleet_is_drawn_with_its_ids_and_a_tariff_with_its_prices():
    depot = spmds_py.load(ROOT / "examples" / "depot")
    result, (cars, tariff) = spmds_py.solve(depot), Figure().subplots(2)
    ids = [tick.get_text() for tick in result.plot(cars, "schedule").get_yticklabels()]
    assert cars.images[0].get_array().filled(0) == pytest.approx(result.to_frame()[ids].to_numpy().T)
    assert result.plot(tariff, "price").dataLim.intervaly == pytest.approx([0.12, 0.38])


def test_what_cannot_be_shown_says_why():
    result = spmds_py.solve(chain(["a", "b"], ["b"]))
    for call, words in (
        (lambda: result.to_frame("history"), "history=True"),
        (lambda: result.to_frame("voltages"), "ac_voltage"),
        (lambda: result.plot(kind="line_loading"), "no line of this feeder has a limit"),
        (lambda: result.plot(kind="price"), "no tariff"),
    ):
        with pytest.raises(spmds_py.InputError, match=words):
            call()


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "study.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (2, 5)
    assert (tmp_path / "study.pdf").read_bytes().startswith(b"%PDF")
