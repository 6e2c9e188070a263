"""The `[generation]` section, a profile for the feeder's own generators; and a model's own shapes."""

import numpy as np

from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import Floats
from spmds_py.model.circuit import Profiles
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column

from .one_value import listed, read_one_value
from .readings import SERIES_KEYS, Readings

_COLUMN = Column("generation_pu", "generation solar pv output shape factor capacityfactor profile *", "pu")


def own_profiles(section: Section, feeder: Feeder, horizon: Horizon) -> Profiles | None:
    """An imported model's own shapes, if the section's `shape` is "model"."""
    if section.values.get("shape") != "model":
        return None
    first = horizon.at(0)
    days = first.timetuple().tm_yday - 1 if horizon.dated else 0
    hours = 24 * days + first.hour + (first.minute + first.second / 60 + horizon.edges) / 60
    if not (own := feeder.imported and feeder.imported.circuit.own_profiles(hours, horizon.dated)):
        cause = (
            '"model" needs an OpenDSS circuit with daily or yearly shapes, imported without balanced = true'
        )
        raise section.error("shape", cause)
    return own


def read_generation(
    section: Section, feeder: Feeder, horizon: Horizon, loads_own: Profiles | None
) -> tuple[Floats, list[str]]:
    """`Profiles.generation`, and what was assumed. With no section it is 1, or the model's as the loads'."""
    section.allow(["file", "shape", "scale", *SERIES_KEYS])
    if not section.values:
        return loads_own.generation if loads_own else np.ones((1, horizon.slots)), []
    key = "file" if "file" in section else "shape"
    if not feeder.generators:
        raise section.error(
            key, "the feeder has no generators; give it a column generation_kw, or use [solar]"
        )
    notes: list[str] = []
    if key == "file":
        section.allow(["file", "scale", *SERIES_KEYS], "beside a file")
        table = read_one_value(section, [_COLUMN])
        output, notes = Readings(table, horizon, "generation").means(_COLUMN.name)[:1], table.notes()
    else:
        own = own_profiles(section, feeder, horizon)
        output = own.generation if own else listed(section, "shape", horizon, "factors")[None]
    if (least := np.min(output)) < 0 and section.values.get("shape") != "model":
        raise section.error(key, f"a factor of {least:g} is below zero; 1 is the generators' full output")
    return np.array(output) * section.number("scale", 1), notes
