"""Sessions that a log lists twice, as when two exports overlap or a charge point reports again."""

import re
from datetime import date

import numpy as np
from numpy.typing import NDArray

from spmds_py.model.checks import Flags, Floats
from spmds_py.model.clock import Moment
from spmds_py.readers.tables.columns import Column
from spmds_py.readers.tables.table import Table
from spmds_py.words import counted

IDENTITIES = (
    Column("session", "sessionid transactionid transactionpk sessionnumber transaction cdrid", aid=True),
    Column(
        "station",
        "stationid stationname chargepoint chargepointid chargingpoint chargeboxid chargerid cpid evseid "
        "loadpoint ladepunkt",
        aid=True,
    ),
    Column("connector", "connectorid port portnumber socket", aid=True),
)


def _labels(table: Table) -> tuple[list[str], list[tuple[str, ...]], bool]:
    """The columns that tell sessions apart, each row's cells there, and whether sessions have ids."""
    names = [name for name in ("session", "id", "station", "connector", "bus") if name in table]
    numbered = "session" in table or re.search("(?i)session|transaction", table.origin.headers.get("id", ""))
    return names, list(zip(*map(table.column, names), strict=True)) or [()] * len(table), bool(numbered)


def note_overlaps(
    table: Table, kept: NDArray[np.intp], arrival: Floats, departure: Floats, nights: list[date | None]
) -> None:
    """One session id, or one socket, cannot be in use twice at once."""
    _, labels, numbered = _labels(table)
    if not (numbered or ("connector" in table and ("station" in table or "id" in table))):
        return
    latest: dict[object, int] = {}
    for row in kept[np.argsort(arrival[kept], kind="stable")].tolist():
        before = latest.get(key := (labels[row], nights[row]))
        if before is not None and labels[row][0] and arrival[row] < departure[before] - 1:
            rows = table.origin.rows
            table.note(
                f"{table.file_name}: rows {rows[before]} and {rows[row]} have the same "
                f"{'session id' if numbered else 'socket'} at the same time. All such rows were kept; if "
                "they are duplicates, remove them."
            )
            return
        latest[key] = row


def repeated(
    table: Table, arrivals: list[Moment | None], departures: list[Moment | None], kwh: Floats, usable: Flags
) -> Flags:
    """The rows that repeat another. Rows that are alike, but might be two cars, are kept with a note."""
    names, labels, numbered = _labels(table)
    again, alike = np.zeros(len(table), bool), []
    sessions: dict[object, int] = {}
    stays: dict[object, int] = {}
    fullest_first = np.flatnonzero(usable)[np.argsort(-kwh[usable], kind="stable")]
    for row in fullest_first.tolist():
        stay = arrivals[row], departures[row], kwh[row]
        named = any(label for name, label in zip(names, labels[row], strict=True) if name != "bus")
        key = (labels[row], arrivals[row] if numbered and labels[row][0] else stay)
        if named and sessions.setdefault(key, row) != row:
            again[row] = True
        elif stays.setdefault(stay, row) != row:
            alike.append(row)
    if alike:
        table.note(
            f"{table.file_name}: kept {counted(len(alike), 'session')} with the same times "
            "and energy as another "
            f"(first: row {table.origin.rows[min(alike)]}). If these are duplicates, remove them."
        )
    return again
