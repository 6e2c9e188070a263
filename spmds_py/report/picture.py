"""The parts of a report."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    rows: Sequence[Sequence[str]]
    """The first is the heading."""


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes
    table: Table | None = None
