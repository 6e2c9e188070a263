"""The `[solar]` section: generation at one bus, which the load's shape and scale leave alone."""

import numpy as np

from spmds_py.model import Feeder, Horizon
from spmds_py.model.checks import Floats, naming
from spmds_py.readers.buses import BusFinder
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column

from .one_value import listed, read_one_value
from .readings import SERIES_KEYS, Readings

_NAMES = (
    "solar pv solarpower pvpower solargeneration pvgeneration generation production pvoutput output yield"
)
_COLUMNS = (
    Column("solar_kw", f"{_NAMES} acpower electricity power p state value *", "kW kWh meter", by_unit=True),
    Column("solar_pu", f"shape factor capacityfactor profile {_NAMES} *", "pu"),
)


def read_solar(section: Section, feeder: Feeder, horizon: Horizon) -> tuple[int, Floats, list[str]]:
    """The node, the kW that it generates in each slot, and what was assumed."""
    section.allow(["bus", "file", "kw", "peak_kw", "scale", *SERIES_KEYS])
    if "bus" not in section or ("file" in section) == ("kw" in section):
        raise section.error("bus", "give the `bus` that the panels feed, and either a `file` or their `kw`")
    with naming("solar bus"):
        node = BusFinder(feeder).node(str(section.values["bus"]))
    if "kw" in section:
        section.allow(["bus", "kw", "scale"], "beside kw")
        kw, notes = listed(section, "kw", horizon, "powers"), []
    else:
        table = read_one_value(section, _COLUMNS)
        name = "solar_kw" if "solar_kw" in table else "solar_pu"
        kw, header = (
            Readings(table, horizon, "solar power", zero_in_gaps=True).means(name)[0],
            table.origin.headers[name],
        )
        if (name == "solar_pu") != ("peak_kw" in section):
            cause = f"give it only for a shape, in a column solar_pu; {header!r} is a power"
            raise section.error(
                "peak_kw", f"{header!r} is a shape, so give the kW at 1" if name == "solar_pu" else cause
            )
        if name == "solar_kw" and not table.units[name].text:
            table.note(f"{table.file_name}: {header!r} has no unit, and was read as kW.")
        kw, notes = kw * section.number("peak_kw", 1), table.notes()
    if kw.sum() < 0:
        kw, notes = (
            -kw,
            [*notes, "The solar power is written as negative numbers, and was taken as generation."],
        )
    return node, np.asarray(kw * section.number("scale", 1)), notes
