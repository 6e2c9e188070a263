"""The parts of a report, and how to show a few of very many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spmds_py.model.checks import Indices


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


def evenly(count: int, most: int) -> Indices:
    """Up to `most` of `range(count)`, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int32)


def sampled(shown: int, count: int, things: str) -> str:
    return (
        f"all {count:,} {things}"
        if shown == count
        else f"an even sample of {shown:,} of the {count:,} {things}"
    )
