"""The points that have ended, one JSON line each, so that a sweep can be taken up again."""

import json
import os
from contextlib import suppress
from pathlib import Path

from spmds_py.solving.compare import Row


def finished(journal: Path) -> dict[str, Row]:
    """The figures of each point by its key. A failed point, or a line cut short by a crash, is run again."""
    rows = {}
    for line in journal.read_bytes().splitlines():
        with suppress(ValueError, TypeError, KeyError):
            entry = json.loads(line)
            if entry["row"]["status"] != "failed":
                rows[entry["key"]] = entry["row"]
    return rows


def append(journal: Path, key: str, row: Row) -> None:
    with journal.open("ab") as file:
        # The newline comes first, to end whatever a crash left unfinished.
        file.write(b"\n" + json.dumps({"key": key, "row": row}).encode())
        file.flush()
        os.fsync(file.fileno())
