"""The `[generation]` section: how the feeder's generators vary over time, and one more at a bus."""

from dataclasses import dataclass, field

import numpy as np

from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import Floats, naming
from spmds_py.model.circuit import Profiles
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.doubts import about_generation
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column

from .one_value import listed, read_one_value
from .readings import SERIES_KEYS, Readings

_NAMES = (
    "generation solar pv solarpower pvpower solargeneration pvgeneration production pvoutput output yield"
)
_POWER = Column(
    "generation_kw", f"{_NAMES} acpower electricity power p state value *", "kW kWh meter", by_unit=True
)
_SHAPE = Column("generation_pu", f"shape factor capacityfactor profile {_NAMES} *", "pu")
_LARGEST_FACTOR = 2
_STANDBY = 0.02
"""An inverter may draw up to this share of its output at night."""


@dataclass(frozen=True, eq=False)
class Generation:
    factors: Floats
    """On the feeder's own generators: one row for all, or a row each."""
    added_kw: dict[int, Floats] = field(default_factory=dict)
    """What the section adds, by node."""
    notes: list[str] = field(default_factory=list)
    stated: bool = True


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
) -> Generation:
    """Unless the section gives them a shape, generators run at full output, or as `loads_own` has them."""
    section.allow(["file", "shape", "scale", "bus", "peak_kw", *SERIES_KEYS])
    usual = loads_own.generation if loads_own else np.ones((1, horizon.slots))
    if not section.values:
        return Generation(usual, stated=False)
    if "bus" not in section and ("peak_kw" in section or not feeder.generators):
        cause = "" if feeder.generators else ", since the feeder has no generators of its own"
        raise section.error("bus", f"name the bus that the generator feeds{cause}")
    scale = section.number("scale", 1)
    if "file" not in section:
        section.allow(["shape", "scale", "bus", "peak_kw"], "without a file")
        if own := own_profiles(section, feeder, horizon):
            section.allow(["shape", "scale"], 'beside shape = "model"')
            return Generation(own.generation * scale)
        if not section.pick("shape", "bus"):
            return Generation(usual * scale)
        return _by_shape(section, feeder, listed(section, "shape", horizon, "factors"), scale, [])

    section.allow(["file", "scale", "bus", "peak_kw", *SERIES_KEYS], "beside a file")
    # A header with no unit, such as `Solar`, is a shape wherever there is a size to go with it.
    sized = "peak_kw" in section or "bus" not in section
    table = read_one_value(section, (_SHAPE, _POWER) if sized else (_POWER, _SHAPE))
    name = _SHAPE.name if _SHAPE.name in table and (sized or _POWER.name not in table) else _POWER.name
    values = Readings(table, horizon, "generation", zero_in_gaps=True).means(name)[0]
    header = table.origin.headers[name]
    if name == _SHAPE.name:
        return _by_shape(section, feeder, values, scale, table.notes())
    if "peak_kw" in section:
        raise section.error(
            "peak_kw", f"it is for a shape, and {header!r} is a power; `scale` multiplies that"
        )
    if not table.units[name].text:
        table.note(f"{table.file_name}: {header!r} has no unit, and was read as kW.")
    if values.sum() < 0:
        table.note(
            f"{table.file_name}: {header!r} is written as negative numbers, and was taken as generation."
        )
        values = -values
    return _by_power(section, feeder, values * scale, usual, table.notes())


def _by_shape(section: Section, feeder: Feeder, shape: Floats, scale: float, notes: list[str]) -> Generation:
    """Every generator follows it, the added one too."""
    if shape.min() < -_STANDBY:
        key = "file" if "file" in section else "shape"
        raise section.error(
            key, f"a factor of {shape.min():g} is below zero; 1 is the generators' full output"
        )
    if shape.max() > _LARGEST_FACTOR:
        notes.append(
            f"The generation's factor reaches {shape.max():,.4g}, which looks like per cent or kW; "
            "1 is the full output."
        )
    if "bus" not in section:
        return Generation(shape[None] * scale, notes=notes)
    if "peak_kw" not in section:
        raise section.error("peak_kw", "give the kW that the generator makes where its shape is 1")
    kw = shape * scale * section.number("peak_kw", 0)
    return Generation(
        shape[None] * scale, {_node(section, feeder): kw}, [*notes, *about_generation(feeder, kw)]
    )


def _by_power(section: Section, feeder: Feeder, kw: Floats, usual: Floats, notes: list[str]) -> Generation:
    """`kw` is all that is generated at the section's bus, or else on the whole feeder."""
    notes += about_generation(feeder, kw)
    if not (own := feeder.generators):
        return Generation(usual, {_node(section, feeder): kw}, notes)
    if "bus" not in section:
        if (full_kw := own.kva.real.sum()) <= 0:
            raise section.error(
                "bus", "name the bus that this power feeds, since the feeder's generators are off"
            )
        shared = "The generation table's kW is the whole feeder's, shared in proportion to each generator."
        return Generation(kw[None] / full_kw, notes=[*notes, shared])
    elsewhere = own.node != (node := _node(section, feeder))
    if elsewhere.any():
        notes.append(
            f"The generation table is for bus {feeder.buses[node]!r} alone. The "
            f"{own.kva.real[elsewhere].sum():,.6g} kW of generators at other buses do not follow it."
        )
    return Generation(usual * elsewhere[:, None], {node: kw}, notes)


def _node(section: Section, feeder: Feeder) -> int:
    with naming("generation bus"):
        return BusFinder(feeder).node(str(section.values["bus"]))
