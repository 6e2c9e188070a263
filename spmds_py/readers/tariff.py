"""The `[tariff]` section: the price of a kWh in each slot."""

import re
from dataclasses import replace

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import LARGEST, Floats, number

from .section import Section
from .tables.columns import Column, time_columns
from .tables.layout import TABLE_KEYS, find_layout, read_rows
from .tables.timeline import Timeline
from .text import FileError

_MAX_ROWS = 1_000_000
_PER = {"kwh": 1.0, "mwh": 1e-3, "wh": 1e3}
_COLUMNS = (
    *time_columns("time", "timestamp datetime start starttime from hour", "date day", required=True),
    Column("price", "tariff rate", {"": 1.0}),
)


def read_tariff(section: Section, horizon: Horizon) -> tuple[Floats, list[str]]:
    """Each slot's mean price, and what was assumed."""
    section.allow(["price", "file", *TABLE_KEYS])
    if ("price" in section) == ("file" in section):
        raise section.error("price", "give either a price, such as price = 0.25, or a `file` of prices")
    if "price" in section:
        section.allow(["price"], "beside a price")
        prices = [number("tariff price", price, -LARGEST) for price in section.several("price", None)]
        if len(prices) not in (1, horizon.slots):
            raise section.error(
                "price", f"it has {len(prices)} prices, and the horizon {horizon.slots} slots"
            )
        return np.broadcast_to(prices, horizon.slots), []
    layout = find_layout(section, section.path("file"), _COLUMNS, _MAX_ROWS)
    if "price" not in layout.found:
        if len(layout.unused) != 1:
            raise FileError(f'{layout.sheet.place}: set columns = {{ price = "its header" }}')
        layout = replace(layout, found={**layout.found, "price": next(iter(layout.unused))})
    table = read_rows(section, layout, _COLUMNS, note_unused=True)
    words = re.findall(r"[^\W_]+|¢", table.origin.headers["price"].casefold())
    factor = next((_PER[word] for word in words if word in _PER), 1.0)
    factor /= 100 if {"ct", "c", "cent", "cents", "¢", "p", "øre", "öre"} & set(words) else 1
    return Timeline(table, horizon).means(factor * table.numbers("price")[:, None])[:, 0], table.notes
