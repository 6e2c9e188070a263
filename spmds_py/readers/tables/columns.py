"""What a table's columns may be called, and how its header is recognised."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

KW = {"kw": 1.0, "w": 1e-3, "mw": 1e3}
KVAR = {"kvar": 1.0, "var": 1e-3, "mvar": 1e3}
KVA = {"kva": 1.0, "va": 1e-3, "mva": 1e3}
KWH = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
OHM = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0}
SHARE = {"pu": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01}


@lru_cache(maxsize=1024)
def plain(header: str) -> str:
    """`header` without its case, spacing and punctuation: `Energy (kWh)` is `energykwh`."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", header).casefold())


@dataclass(frozen=True)
class Column:
    name: str
    others: str = ""
    """Its other names, as `plain` leaves them, likeliest first. Each may be followed by a unit."""
    units: Mapping[str, float] = field(default_factory=dict)
    """For a column of numbers, the factor from each unit to ours."""
    required: bool = False
    holds_times: bool = False
    if_missing: str = ""
    """Another way out, for the message that says it is missing."""
    with_unit: str = ""
    """Names that mean this column only when a unit follows."""

    @cached_property
    def spellings(self) -> dict[str, float]:
        """Each header that means this column, likeliest first, with its unit's factor."""
        spellings = {plain(self.name): 1.0}
        for name in self.others.split():
            spellings |= {name: self.units.get(name, 1.0)}
            spellings |= {name + unit: factor for unit, factor in self.units.items()}
        for name in self.with_unit.split():
            spellings |= {name + unit: factor for unit, factor in self.units.items()}
        return spellings

    def factor(self, header: str) -> float:
        """The factor of the unit that `header` ends with. The user may have chosen the header."""
        if plain(header) in self.spellings:
            return self.spellings[plain(header)]
        words = re.findall(r"[^\W_]+|%", header)
        return self.units.get(plain(words[-1]), 1.0) if words else 1.0


def time_columns(name: str, others: str, dates: str = "", *, required: bool = False) -> tuple[Column, Column]:
    """A column of times, and the column that holds their dates in tables that keep those apart."""
    return Column(name, others, required=required, holds_times=True), Column(
        f"{name}_date", dates, holds_times=True
    )


def find(columns: Sequence[Column], cells: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """Where each column stands if `cells` is the header. `chosen` gives the headers that the user named."""
    where: dict[str, int] = {}
    for index, cell in enumerate(cells):
        where.setdefault(plain(cell), index)
    found = {name: where[plain(header)] for name, header in chosen.items() if plain(header) in where}
    for column in columns:
        if column.name not in chosen:
            free = (where[s] for s in column.spellings if s in where and where[s] not in found.values())
            if (first := next(free, None)) is not None:
                found[column.name] = first
    return found
