"""What a table's columns may be called, and how its header is recognised."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .units import Unit, plain, split_unit, unit_named

_BEFORE_A_TIME = re.compile(
    r"^(session|charging|charge|transaction|interval|period|planned|utc|date|time|of)+"
)
_AFTER_A_TIME = re.compile(r"(date|datum|time|stamp|zeit|uhrzeit|hour|at|utc\d*|gmt\d*|local|cet|cest)+$")
_NOT_AN_AMOUNT = re.compile(r"(?i)(/|per)[\W_]*[km]?wh|price|cost|batter|capacity|odo|solar|saving|\bpv")
_LETTER = re.compile(r"[^\W\d]")
_ASIDE = re.compile(r"[(\[].*")


@dataclass(frozen=True)
class Column:
    name: str
    others: str = ""
    """Its other names, as `plain` leaves them and without a unit, likeliest first. One that ends in `*`
    counts only with a unit, so `*` is a header that is nothing but the unit. For times, `-` is a header such
    as `Date` that names no event, and those after a `|` are a last resort."""
    kinds: str = ""
    """For a column of numbers, our unit for it, and then any other kinds of unit that its reader converts."""
    required: bool = False
    holds_times: bool = False
    if_missing: str = ""
    """Another way out, for the message that says it is missing."""
    instead: str = ""
    """Columns, any of which will do in its place."""
    by_unit: bool = False
    """Whether, with no better choice, the only header that has its unit is taken."""
    aid: bool = False
    """A column that serves only beside others. It does not mark the header row, and is never misspelt."""

    @cached_property
    def _names(self) -> dict[str, int]:
        own = plain(split_unit(self.name)[0]) + "*"
        names = list(dict.fromkeys([*self.others.split(), own, "|"]))
        return {
            name: rank + 1 + 2 * len(names) * (rank > names.index("|")) for rank, name in enumerate(names)
        }

    def accepts(self, unit: Unit) -> bool:
        return unit.kind in self.kinds.split()

    def unit_in(self, header: str) -> Unit | None:
        """The unit that `header` names, whether or not this column accepts it."""
        return self._split(header)[1]

    def as_unit(self, unit: Unit | None) -> Unit | None:
        """On a price, `MWh` means a MWh's."""
        if unit and unit.kind == "kWh" and self.kinds.startswith("price"):
            return replace(unit, kind="price", factor=1 / unit.factor)
        return unit

    def _split(self, header: str) -> tuple[str, Unit | None]:
        name, unit = split_unit(header)
        if (unit := self.as_unit(unit)) and (unit.sure or self.accepts(unit)):
            return plain(name), unit
        whole = plain(header)
        for cut in range(len(whole) - 1, max(len(whole) - 8, 0), -1):  # run together, as in `powerw`
            known = whole not in self._names and self._rank(whole[:cut], True)
            if known and (unit := unit_named(whole[cut:])) and self.accepts(unit):
                return whole[:cut], unit
        return whole, None

    def _rank(self, name: str, has_unit: bool) -> int | None:
        return self._names.get(name) or (self._names.get(name + "*") if has_unit else None)

    def rank(self, header: str, *, converted: bool = True) -> int | None:
        """How far down this column's names `header` stands, or `None` if it is not among them."""
        if plain(header) == plain(self.name) and (not self.kinds or self._fits(self.unit_in(header), True)):
            return 0
        if self.kinds:
            name, unit = self._split(header)
            return self._rank(name, bool(unit)) if self._fits(unit, converted) else None
        if (rank := self._names.get(plain(header))) or not self.holds_times:
            return rank
        if not (name := plain(_ASIDE.sub("", header))):
            return None
        event = _AFTER_A_TIME.sub("", name)
        rank = self._names.get(name) or self._names.get(_BEFORE_A_TIME.sub("", event) if event else "-")
        return rank and rank + len(self._names)

    def _fits(self, unit: Unit | None, converted: bool) -> bool:
        return unit is None or unit.kind in self.kinds.split()[: None if converted else 1]

    def has_its_unit(self, header: str) -> bool:
        unit = split_unit(header)[1]
        if not unit or unit.kind not in self.kinds.split() or unit.kind not in ("kW", "kWh", "kvar", "price"):
            return False
        if "meter" not in self.kinds and re.search("(?i)meter(?!ed)|reading|register", header):
            return False
        return unit.kind == "price" or not _NOT_AN_AMOUNT.search(header)


def time_columns(
    name: str, others: str, *, required: bool = False, aid: bool = False
) -> tuple[Column, Column]:
    """A column of times, and the column that holds their dates in tables that keep those apart."""
    dates = Column(f"{name}_date", holds_times=True, aid=True)
    return Column(name, others, required=required, holds_times=True, instead=dates.name, aid=aid), dates


def find(columns: Sequence[Column], cells: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """Where each column stands if `cells` is the header. `chosen` gives the headers that the user named."""
    free = {index: cell for index, cell in enumerate(cells) if len(cell) < 200 and _LETTER.search(cell)}
    found: dict[str, int] = {}
    for name, header in chosen.items():
        alike = [i for i, cell in enumerate(cells) if plain(cell) == plain(header)]
        if alike:
            found[name] = min(alike, key=lambda index: cells[index] != header)
            free.pop(found[name], None)
    for converted in (False, True):  # `Rating (kVA)` is limit_kva before it is a limit_kw to convert
        for column in columns:
            if column.name not in chosen and column.name not in found and (column.kinds or not converted):
                ranks = ((column.rank(cell, converted=converted), index) for index, cell in free.items())
                if ranked := [pair for pair in ranks if pair[0] is not None]:
                    found[column.name] = min(ranked)[1]
                    del free[found[column.name]]
    for column in columns:
        if column.by_unit and column.name not in chosen and column.name not in found:
            fitting = [index for index, cell in free.items() if column.has_its_unit(cell)]
            if len(fitting) == 1:
                found[column.name] = fitting[0]
                del free[fitting[0]]
    return found
