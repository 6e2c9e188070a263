"""Sessions that a log lists twice, as when two exports overlap or a charge point reports again."""

import re

import numpy as np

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


def repeated(
    table: Table, arrivals: list[Moment | None], departures: list[Moment | None], kwh: Floats, usable: Flags
) -> Flags:
    """The rows that repeat another. Rows that are alike, but might be two cars, are kept with a note."""
    names = [name for name in ("session", "id", "station", "connector", "bus") if name in table]
    labels = list(zip(*map(table.column, names), strict=True)) or [()] * len(table)
    numbered = "session" in table or bool(
        re.search("(?i)session|transaction", table.origin.headers.get("id", ""))
    )
    again, alike = np.zeros(len(table), bool), []
    sessions: dict[object, int] = {}
    stays: dict[object, int] = {}
    for row in np.flatnonzero(usable)[
        np.argsort(-kwh[usable], kind="stable")
    ].tolist():  # the fullest record first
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
