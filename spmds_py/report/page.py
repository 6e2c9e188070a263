"""`report.html`: one page that needs no other file, no script and no network."""

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import nlargest
from importlib.resources import files
from pathlib import Path

from spmds_core import __version__
from spmds_py.canvas import FORMATS
from spmds_py.errors import InputError
from spmds_py.model import Settings
from spmds_py.paper.grouping import Grouping, group_nodes
from spmds_py.results.describe import describe
from spmds_py.results.result import Result
from spmds_py.results.times import ranges_of
from spmds_py.results.verdict import ac_disagreement, flow_name
from spmds_py.words import some

from . import feeder, limits, schedule
from .convergence import convergence
from .costs import costs
from .folder import is_own
from .picture import Picture, Progress, Table, picture_files

PAGE = "report.html"
_MOST_ROWS = 25


def report_files(
    result: Result, formats: Sequence[str] = ("png",), progress: Progress | None = None
) -> dict[str, bytes]:
    """The page and its figures, by file name."""
    grouping, at_once = result.grouping or _grouping_for_spmds(result), schedule.uncontrolled(result)
    drawn = {
        "load": schedule.load(result, at_once),
        "price": schedule.price(result, at_once),
        "voltage": limits.voltage(result, at_once),
        "voltage_by_phase": limits.voltage_by_phase(result),
        "lines": limits.line_loading(result, at_once),
        "rates": schedule.rates(result),
        "convergence": convergence(result),
        "feeder": feeder.tree(result, grouping),
        "resistance": feeder.resistance(result, grouping),
        "costs": costs(result, grouping),
    }
    judged = {"unmet": result.unmet, "disagreement": ac_disagreement(result), "flow": flow_name(result)}
    title = f"{result.scenario.name}: charging schedule"
    return page_files(
        title, describe(result), _findings(result), drawn, formats, progress, verdict=None, **judged
    )


def page_files(
    title: str,
    facts: Iterable[tuple[str, str]],
    findings: Iterable[Table],
    drawn: Mapping[str, Picture | None],
    formats: Sequence[str] = ("png",),
    progress: Progress | None = None,
    **judged: object,
) -> dict[str, bytes]:
    """`judged` is what the page's verdict is made from. `verdict` is a ready one: its style and its words."""
    from jinja2 import Environment, StrictUndefined

    pictures = {name: picture for name, picture in drawn.items() if picture}
    figures, narrow = dict[str, bytes](), dict[str, bytes]()
    for name, picture in pictures.items():
        if progress:
            progress(len(narrow), len(pictures))
        figures |= picture_files({name: picture}, {"png", *formats})
        narrow[name] = picture.for_a_phone()
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        title=title,
        version=__version__,
        facts=facts,
        findings=findings,
        pictures=pictures,
        figures=figures,
        narrow=narrow,
        base64=lambda content: b64encode(content).decode(),
        **judged,
    )
    wanted = {name: content for name, content in figures.items() if name.rpartition(".")[2] in formats}
    # A file's name, and so a scenario's, may hold bytes that are no character.
    return wanted | {PAGE: page.encode(errors="replace")}


def report_names(folder: Path) -> set[str]:
    """The files that the report now in `folder` may have. A page that spmds did not write has none."""
    if not is_own(folder / PAGE):
        return set()
    figures = re.findall(r'<figure data-file="(\w+)\.png">', (folder / PAGE).read_text("utf-8", "replace"))
    return {PAGE, *(f"{name}.{format}" for name in figures for format in FORMATS)}


def _grouping_for_spmds(result: Result) -> Grouping:
    try:
        return group_nodes(result.scenario.feeder, result.scenario.settings)
    except InputError:  # this run did not use the scenario's groups, so their faults must not lose it
        return group_nodes(result.scenario.feeder, Settings())


def _first_of(count: int) -> str:
    return f" These are the first {_MOST_ROWS} of {count:,}; summary.json has all." * (count > _MOST_ROWS)


def _findings(result: Result) -> Iterator[Table]:
    """Tables of what went wrong, if anything did."""
    if culprits := result.culprits:
        yield Table(
            "Overload",
            "These limits take part in the proof that no schedule meets them all." + _first_of(len(culprits)),
            [
                ("Bus", "Limit", "Broken by", "When"),
                *(
                    (one.bus, one.limit, one.cause, some(ranges_of(result.scenario.horizon, one.slots)))
                    for one in culprits[:_MOST_ROWS]
                ),
            ],
        )
    if short := result.shortfall_kwh:
        fleet, rows = result.scenario.fleet, [("Car", "Bus", "Needs (kWh)", "Goes without (kWh)")]
        for name in nlargest(_MOST_ROWS, short, key=short.__getitem__):
            stays = (fleet.car == fleet.car_ids.index(name)).nonzero()[0]
            buses = some(list(dict.fromkeys(fleet.buses[stay] for stay in stays)))
            rows.append((name, buses, f"{fleet.energy_kwh[stays].sum():,.2f}", f"{short[name]:,.2f}"))
        yield Table(
            "Shortfall", "Energy at the battery, largest shortfall first." + _first_of(len(short)), rows
        )
    if result.scenario.faults.simulated:
        counts = result.summary()["faults"].items()
        yield Table(
            "Link faults",
            f"Each is counted once for a charger and round. The seed was {result.scenario.faults.seed}.",
            [("Fault", "Times met"), *((kind.replace("_", " "), f"{count:,}") for kind, count in counts)],
        )
