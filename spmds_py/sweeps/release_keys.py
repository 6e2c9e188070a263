"""Finding the rows that release 0.1.0 journalled. Its keys took in a scenario's notes, as it worded them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from spmds_py.grid.ratings import limits_kw
from spmds_py.model import Scenario
from spmds_py.model.checks import unchecked
from spmds_py.solving.compare import Row

from .grid import Point, fingerprint, with_notes

_WORDED_ALIKE = (
    ", which holds totals.",
    ": left out the lines that are not in service",
    " is not UTF-8 and was read as ",
    ": each kVA rating limits ",
    " column, so it is 0 throughout.",
    " of the rows, and was read as 0.",
    "Took bus ",
    " as a factor on each bus's load.",
    "The load table's kW is",
    "The load table lacks",
    ": used ",
    "Dropped ",
    "Clipped the energy of ",
    "The log has no buses",
    "The fleet is generated",
    " of the cars stay beyond ",
)
"""A part of each note that is still as it was. Rewording one of these needs a case in `_as_worded`."""
_OFFSET = (
    "The log's times have a UTC offset, but the horizon has no timezone, so they were taken as "
    "written. If they are UTC, set `timezone` to get local times."
)


def carried_over(
    stored: Mapping[str, Row], scenarios: Mapping[str, Scenario], points: Mapping[str, Point]
) -> dict[str, Row]:
    """The rows that `stored` has under the release's keys, each under its point's key of today."""
    missing = {key: point for key, point in points.items() if key not in stored}
    if not missing or stored.keys() <= points.keys():
        return {}
    digests = {
        name: set(_digests(scenarios[name])) for name in {point.scenario for point in missing.values()}
    }
    return {
        key: stored[then]
        for key, point in missing.items()
        for data in digests[point.scenario]
        if (then := fingerprint((data, point))) in stored
    }


def _digests(scenario: Scenario) -> Iterator[str]:
    """Each digest that the release may have given these numbers."""
    feeder, fleet = scenario.feeder, scenario.fleet
    if feeder.ratings:  # the release had one limit for all slots, so its row stands only if that is still so
        if not np.allclose(limits_kw(scenario), feeder.limit_kw[:, None], rtol=1e-12, atol=0):
            return
        scenario = unchecked(scenario, feeder=unchecked(feeder, ratings=None))
    own = (feeder.notes, fleet.notes)  # a program's own notes are as it wrote them
    for notes in {own, *product(_as_worded(feeder.notes, False), _as_worded(fleet.notes, True))}:
        yield fingerprint(with_notes(scenario, *notes))


def _as_worded(notes: Sequence[str], on_cars: bool) -> Iterator[tuple[str, ...]]:
    def wordings(note: str) -> list[str]:
        if ": ignored the column" in note:  # it said so of only some kinds of table, and only of headers
            note = re.sub(
                r" and \d+ more\.$", ", ....", re.sub(r"(?<= )'number \d+', |, 'number \d+'", "", note)
            )
            return [note if "', " in note else note.replace("the columns", "the column", 1), ""]
        if on_cars and ": its times have a UTC offset" in note:
            return [_OFFSET]
        return [note if any(part in note for part in _WORDED_ALIKE) else ""]

    return (tuple(filter(None, choice)) for choice in product(*map(wordings, notes)))
