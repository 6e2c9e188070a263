"""The `[feeder]` section: a table of lines, or another tool's model."""

from dataclasses import replace

from spmds_py.model import Feeder

from .feeder_table import read_feeder_table
from .section import Section
from .tables.layout import TABLE_KEYS

_VOLTAGE_KEYS = ("kv", "source_pu", "v_min_pu", "v_max_pu")
_IMPORT_KEYS = (*_VOLTAGE_KEYS, "generation", "ratings", "balanced")


def read_feeder(section: Section) -> Feeder:
    section.allow(["file", "source", *_IMPORT_KEYS, *TABLE_KEYS])
    path = section.path("file")
    if path.suffix.lower() == ".dss":
        from .importers.opendss import from_opendss

        section.allow(["file", *_IMPORT_KEYS], "for an OpenDSS circuit")
        return from_opendss(path, **section.pick(*_IMPORT_KEYS))
    if path.suffix.lower() == ".json":
        from .importers.pandapower import from_pandapower

        section.allow(["file", *_IMPORT_KEYS], "for a pandapower net")
        return from_pandapower(path, **section.pick(*_IMPORT_KEYS))

    section.allow(["file", "source", "balanced", *_VOLTAGE_KEYS, *TABLE_KEYS], "for a table of lines")
    feeder = read_feeder_table(section, _VOLTAGE_KEYS)
    return replace(feeder, **section.pick("balanced")) if "balanced" in section else feeder
