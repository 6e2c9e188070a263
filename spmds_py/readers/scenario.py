"""Scenario files."""

import os
import re
import tomllib
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path
from typing import Any

from spmds_py.errors import InputError
from spmds_py.model import Faults, Horizon, Scenario, Settings
from spmds_py.model.checks import MAX_NODE_CELLS, at_most, did_you_mean, whole

from . import doubts
from .feeder import read_feeder
from .fleets.table import read_fleet_table
from .section import Section
from .series.base_load import CASES, read_base_load
from .series.generation import own_profiles, read_generation
from .series.tariff import read_tariff
from .tables.table import Origin
from .text import FileError, decode, in_file, read_bytes

FORMAT = 1
_PASTED_SPACE = re.compile("\N{NO-BREAK SPACE}(?==)|(?<==)\N{NO-BREAK SPACE}")
_SECTIONS = ("feeder", "load", "generation", "fleet", "horizon", "tariff", "solver", "faults")
_FLEET_SOURCES = ("file", "log", "per_bus", "count", "share")


def _built_in_names() -> list[str]:
    return sorted(
        (path.parent.name for path in CASES.glob("*/scenario.toml")), key=lambda name: (len(name), name)
    )


def load(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario: a TOML file, a folder with a `scenario.toml`, or a built-in name such as "ieee123"."""
    with in_file(path := _locate(source)):
        return _scenario(path)


def _locate(source: str | os.PathLike[str]) -> Path:
    # os.path answers False where Path raises, as for a name that is too long or a folder that is closed.
    name, path = os.fspath(source), Path(source)
    if os.path.isfile(path):  # noqa: PTH113
        return path
    if name in (names := _built_in_names()):
        return CASES / name / "scenario.toml"
    if os.path.isdir(path):  # noqa: PTH112
        return path / "scenario.toml"
    raise FileError(f"{name}: there is no such file, and it is not built in ({', '.join(names)})")


def _scenario(path: Path) -> Scenario:
    sections = _sections(path)
    for name, kind in (("solver", Settings), ("faults", Faults)):
        sections[name].allow([field.name for field in fields(kind)])
    settings, faults = Settings(**sections["solver"].values), Faults(**sections["faults"].values)
    horizon = _horizon(sections["horizon"])
    feeder = read_feeder(sections["feeder"])
    cars, source = sections["fleet"], _fleet_source(sections["fleet"])
    if source == "log":
        from .fleets.fitting import holding
        from .fleets.log import logged_fleet, read_log

        log = read_log(cars, horizon)
        horizon = holding(log, horizon) if _any_horizon_will_do(sections) else horizon
    at_most("nodes x slots", feeder.n * horizon.slots, MAX_NODE_CELLS)
    own = own_profiles(sections["load"], feeder, horizon)
    generation = read_generation(sections["generation"], feeder, horizon, own)
    base_kw, base_kvar, profiles, notes = read_base_load(sections["load"], feeder, horizon, own, generation)
    if source == "log":
        fleet, origin = logged_fleet(log, feeder, horizon, base_kw)
    elif source == "file":
        fleet, origin = read_fleet_table(cars, feeder, horizon)
    else:
        from .fleets.generator import generate_fleet

        fleet, origin = generate_fleet(cars, feeder, horizon, base_kw), Origin("the generated fleet")
    notes += [
        *doubts.about_load(feeder, base_kw, base_kvar),
        *doubts.about_sign(feeder, base_kw),
        *doubts.about_efficiency(fleet),
        *generation.notes,
    ]
    for node, kw in generation.added_kw.items():  # after the cars, which are placed by the load alone
        base_kw[node] -= kw
    price, more = read_tariff(sections["tariff"], horizon) if sections["tariff"].values else (None, [])
    notes += more
    feeder = replace(feeder, notes=(*feeder.notes, *notes)) if notes else feeder
    name = path.absolute().parent.name if path.name == "scenario.toml" else path.stem
    try:
        with origin.blamed():
            return Scenario(
                feeder,
                fleet,
                horizon,
                base_kw,
                base_kvar,
                settings,
                faults,
                name or "scenario",
                price,
                profiles if feeder.imported else None,
            )
    except FileError as error:  # a car that needs too much may have its figures in another unit
        hints = doubts.about_cars(fleet.ids, fleet.max_kw, fleet.energy_kwh)
        raise FileError(". ".join([str(error), *islice(hints, 1)])) from None


def _sections(path: Path) -> dict[str, Section]:
    if path.suffix.lower() in (".csv", ".xlsx", ".dss", ".json"):
        raise InputError(
            "this is not a scenario file; `spmds init` writes one that names your feeder and fleet"
        )
    text, _ = decode(path, read_bytes(path))
    try:
        document: dict[str, Any] = tomllib.loads(_PASTED_SPACE.sub(" ", re.sub(r"\r\n?", "\n", text)))
    except (ValueError, RecursionError) as error:
        hint = "; write folders with /" if "\\" in text else ""
        raise InputError(f"this is not valid TOML: {error}{hint}") from None
    if (version := whole("format", document.pop("format", FORMAT), 1, 2**63)) > FORMAT:
        raise InputError(f"it is in format {version}, and this spmds reads format {FORMAT}; upgrade spmds")
    for name, values in document.items():
        if name not in _SECTIONS:
            meant = "generation" if name in ("solar", "pv") else name
            hint = did_you_mean(meant, [*_SECTIONS, "format"]) or f"; the sections are {', '.join(_SECTIONS)}"
            what = (
                f"there is no section [{name}]" if isinstance(values, dict) else f"{name!r} is in no section"
            )
            raise InputError(what + hint)
        if not isinstance(values, dict):
            raise InputError(f"{name} must be one section, headed [{name}]")
    for name in ("feeder", "fleet"):
        if name not in document:
            raise InputError(f"the section [{name}] is missing; `spmds init` writes a scenario to start from")
    return {name: Section(name, document.get(name, {}), path.parent) for name in _SECTIONS}


def _horizon(section: Section) -> Horizon:
    keys = [field.name for field in fields(Horizon) if field.init]
    section.allow([*keys, "end"])
    if "end" in section and "slots" in section:
        raise section.error("end", "give end or slots, not both")
    horizon = Horizon(**section.pick(*keys))
    return horizon.until(section.values["end"]) if "end" in section else horizon


def _any_horizon_will_do(sections: dict[str, Section]) -> bool:
    """Whether none is given, and no list or table of values was written with the default one in mind."""
    return not sections["horizon"].values and not any(
        key == "file" or isinstance(value, list)
        for name in ("load", "generation", "tariff")
        for key, value in sections[name].values.items()
    )


def _fleet_source(section: Section) -> str:
    if len(given := section.pick(*_FLEET_SOURCES)) != 1:
        for key in section.values if not given else ():
            if hint := did_you_mean(key, _FLEET_SOURCES, 0.7):
                raise InputError(f"[fleet] has no key {key!r}{hint}")
        has = " and ".join(given) or "none"
        raise InputError(f"[fleet] needs exactly one of {', '.join(_FLEET_SOURCES)}, and has {has}")
    return next(iter(given))
