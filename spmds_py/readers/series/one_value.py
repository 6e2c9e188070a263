"""One value over time, from a list in the scenario or from a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import LARGEST, Floats, number
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column
from spmds_py.readers.tables.layout import no_column
from spmds_py.readers.tables.rows import read_rows
from spmds_py.readers.tables.table import Table

from .by_day import series_layout
from .readings import SERIES_COLUMNS


def listed(section: Section, key: str, horizon: Horizon, things: str = "") -> Floats:
    """One number for every slot, or a list with one for each."""
    values = [number(f"{section.name} {key}", value, -LARGEST) for value in section.several(key, 1)]
    if len(values) not in (1, horizon.slots):
        cause = f"it has {len(values)} {things or key + 's'}, and the horizon {horizon.slots} slots"
        raise section.error(key, cause)
    return np.broadcast_to(values, horizon.slots)


def read_one_value(section: Section, choices: Sequence[Column]) -> Table:
    """The section's file, with one of `choices`. A lone column beside the time is the first of them."""
    columns = [*SERIES_COLUMNS, *choices]
    layout = series_layout(section, columns, choices[0])
    if not any(column.name in layout.found for column in choices):
        if len(layout.unused) != 1:
            raise no_column(layout, choices[0])
        layout = replace(layout, found={**layout.found, choices[0].name: next(iter(layout.unused))})
    return read_rows(section, layout, columns)
