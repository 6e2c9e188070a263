import base64
import os
import tracemalloc
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

import spmds_py
from spmds_py import canvas
from spmds_py.paper.grouping import Grouping
from spmds_py.profile import profile
from spmds_py.report import feeder, limits, schedule
from spmds_py.report.page import report_files
from spmds_py.report.picture import Picture
from tests.support import spmds

FIGURES = {
    f"{name}.png" for name in ("load", "voltage", "rates", "convergence", "feeder", "resistance", "costs")
}


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.links, self.narrow, self.texts = set(), [], [], []
        self.feed(content.decode())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.narrow += [value for name, value in attributes if name == "srcset"]

    def handle_data(self, text):
        self.texts.append(text)


def chain(buses, at, *, slots=4, kwh=2.0, r_ohm=1.0, load_kw=1.0, ids=None):
    lines = spmds_py.Feeder.from_lines(buses[:-1], buses[1:], r_ohm, 0, load_kw, kv=0.4)
    fleet = spmds_py.Fleet.from_arrays(at, 20, kwh, np.ones(slots), ids=ids)
    return spmds_py.Scenario.from_shape(lines, fleet, spmds_py.Horizon(slots=slots))


def drawn(picture):
    """The matplotlib figure that a picture makes."""
    figures = []
    canvas.render(lambda figure: (picture.draw(figure), figures.append(figure)))
    return figures[0]


def test_the_page_holds_every_figure_and_needs_no_home_folder(tmp_path):
    (nowhere := tmp_path / "file").touch()
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    done = spmds(
        "run", "ieee13", "--out", "out", cwd=tmp_path, env=environment | {"HOME": str(nowhere / "home")}
    )
    assert done.returncode == 0
    assert [line for line in done.stderr.splitlines() if not line.startswith("Compiling")] == []

    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert files.keys() == FIGURES | {
        "report.html",
        "schedule.csv",
        "summary.json",
        "voltage_pu.csv",
        "ac_voltage_pu.csv",
    }
    page = Page(files["report.html"])
    embedded = {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links}
    assert embedded == {files[name] for name in FIGURES}
    assert all(np.asarray(Image.open(BytesIO(png)).convert("L")).std() > 10 for png in embedded)
    narrow = [Image.open(BytesIO(base64.b64decode(link.partition(",")[2]))).width for link in page.narrow]
    assert narrow == [588] * len(FIGURES)  # on a 375-point phone, ten-point text is then 12 pixels high
    assert len(files["report.html"]) < 5e6
    assert "The AC check disagrees: the voltage falls" in page.text
    assert f"{profile(spmds_py.load('ieee13')).layouts['full'].buffer_bytes:,}" in page.texts


def test_an_overload_is_told_in_full_and_names_stay_text():
    names = ["<script>alert(1)</script>", "=1+1", "变电站\n", "$x^$"]
    scenario = replace(chain(names, names[1:], kwh=15, ids=names[:3]), name="<i>\udcff")
    scenario = replace(scenario, fleet=replace(scenario.fleet, notes=("<b>a note</b>",)))
    result = spmds_py.solve(scenario, give_way="energy", loss=0.1, history=True)
    assert result.status == "infeasible"

    page = Page(report_files(result)["report.html"])
    assert not page.tags & {"script", "i", "b"}
    assert "does not meet every limit" in page.text
    assert {"<b>a note</b>", "$x^$", "Overload", "Link faults", f"{result.traffic.lost_broadcasts:,}"} <= {
        *page.texts
    }
    assert {*result.shortfall_kwh, *(f"{kwh:.2f}" for kwh in result.shortfall_kwh.values())} <= {*page.texts}
    assert names[0] in result.shortfall_kwh


@pytest.mark.filterwarnings("error")
def test_one_idle_charger_in_one_slot_with_no_rounds_and_unusable_groups_has_a_report():
    scenario = chain(["a", "b"], ["b"], slots=1, kwh=0, r_ohm=0, load_kw=0)
    files = report_files(spmds_py.solve(scenario, "uncontrolled", groups=5, history=True))
    assert files.keys() == FIGURES - {"convergence.png"} | {"report.html"}
    assert "The AC check agrees" in Page(files["report.html"]).text


def test_the_load_figure_draws_the_uncontrolled_and_the_scheduled_load():
    result = spmds_py.solve(chain(["a", "b"], ["b"] * 20_000, kwh=6, r_ohm=0))
    figure = drawn(schedule.load(result, schedule.uncontrolled(result)))
    uncontrolled, scheduled = (line.get_ydata()[:-1] for line in figure.axes[0].lines)
    assert (uncontrolled - 1) / 20_000 == pytest.approx([20, 4, 0, 0])
    assert (scheduled - 1) / 20_000 == pytest.approx([6, 6, 6, 6])


@pytest.mark.filterwarnings("error")
def test_a_collapsed_ac_flow_is_left_out_and_said_so():
    result = spmds_py.solve(chain(["a", "b"], ["b"], kwh=5, r_ohm=3), "uncontrolled")
    figure = drawn(picture := limits.voltage(result, result))
    _, _, linear, ac, _ = (line.get_ydata() for line in figure.axes[0].lines)
    assert linear[0] == pytest.approx(np.sqrt(1 - 2 * 3 * 21 / 160))
    assert np.isnan(ac[0])
    assert ac[1] == pytest.approx((1 + np.sqrt(1 - 4 * 3 / 160)) / 2)
    assert "no solution in 1 of the slots" in picture.caption


def test_a_broken_limit_is_given_as_times_and_the_uncontrolled_voltage_is_drawn():
    scenario = chain(["a", "b"], ["b"], slots=8, kwh=10, r_ohm=0.5)
    base_kw = scenario.base_kw + np.outer([0, 20], np.isin(range(8), [5, 7]))
    result = spmds_py.solve(replace(scenario, base_kw=base_kw), "uncontrolled")
    assert "too low from 19:00 to 19:30, 20:15 to 20:30, 20:45 to 21:00 (1 bus, worst at 'b')" in str(result)
    assert "alone breaks the voltage limit at bus 'b', from 20:15 to 20:30, 20:45 to 21:00" in str(result)

    result = spmds_py.solve(scenario)
    lines = drawn(limits.voltage(result, schedule.uncontrolled(result))).axes[0].lines
    voltage = {line.get_label(): line.get_ydata()[0] for line in lines}
    assert voltage["Uncontrolled"] == pytest.approx(np.sqrt(1 - 21 / 160))
    assert voltage["This schedule"] == pytest.approx(np.sqrt(1 - 6 / 160))


def test_no_logarithmic_axis_shows_its_markup():
    figure = drawn(Picture("", "", lambda figure: figure.subplots().loglog([1, 1e4], [1e-6, 1e8])))
    across, up = (
        [text.get_text() for text in axis.get_ticklabels()]
        for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis)
    )
    assert ("1,000" in across, "10⁻⁴" in up, "$" in "".join(across + up)) == (True, True, False)


def test_a_large_fleet_is_sampled_and_the_caption_says_so():
    result = spmds_py.solve(chain(["a", "b"], ["b"] * 20_000, r_ohm=0), "uncontrolled")
    assert "sample of 300 of the 20,000 cars" in schedule.rates(result).caption


def test_a_long_chain_is_drawn_without_its_matrix():
    nodes = 50_000
    result = spmds_py.solve(chain(range(nodes + 1), [nodes], r_ohm=1e-6, load_kw=1e-3), "uncontrolled")
    halves = Grouping(np.arange(nodes + 1) // (nodes // 2 + 1), np.arange(1, nodes + 1).reshape(2, -1))
    assert feeder.tree(result, halves).file()
    assert "sample of 256 of the 50,000 nodes" in feeder.resistance(result, halves).caption
    some = np.arange(1, nodes, 500)
    tracemalloc.start()
    ohms, peak = feeder.resistance_among(result.scenario.feeder, some), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ohms == pytest.approx(1e-6 * np.minimum.outer(some, some))
    assert peak < 50e6


def test_no_two_nodes_of_the_tree_share_a_place():
    lines = spmds_py.load("ieee8500").feeder
    place = feeder.tree_layout(lines)
    assert len(np.unique(place, axis=0)) == lines.n + 1
    assert (place[1:, 0] == place[lines.parent[1:], 0] + 1).all()


def test_traffic_draws_its_two_figures(tmp_path):
    assert spmds("traffic", "--out", tmp_path).returncode == 0
    formats = {path.name: Image.open(BytesIO(path.read_bytes())).format for path in tmp_path.iterdir()}
    assert formats == {"traffic_error.png": "PNG", "traffic_rates.png": "PNG"}


def test_drawing_tells_its_progress_before_each_figure(tmp_path):
    told = []
    spmds_py.save(
        spmds_py.solve("ieee13", "uncontrolled"), tmp_path, progress=lambda *step: told.append(step)
    )
    figures = len(list(tmp_path.glob("*.png")))
    assert told == [(done, figures) for done in range(figures)] != []
