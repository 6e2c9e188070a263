"""Each row's charger power and energy, from whichever columns give them."""

import re
from dataclasses import replace

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_KW_RANGE, Floats
from spmds_py.model.phases import spelled
from spmds_py.readers.section import Section
from spmds_py.readers.tables.table import Table
from spmds_py.readers.text import FileError
from spmds_py.words import counted

POWER_KEYS = ("max_kw", "phases", "volts")
BATTERY_KEYS = ("battery_kwh", "soc", "target_soc")

_MOST_KWH_A_SESSION = 300
_PHASES = {"single": 1, "one": 1, "two": 2, "three": 3, "1": 1, "2": 2, "3": 3}


def max_kw(table: Table, feeder: Feeder, unreadable: str = "refuse") -> Floats:
    """The key `max_kw` stands in for an empty cell, or in a log for any cell that gives no power."""
    section, kind = table.section, table.units["max_kw"].kind if "max_kw" in table else None
    default = section.number("max_kw", 0, *MAX_KW_RANGE) if "max_kw" in section else None
    chosen = "max_kw" in section.mapping("columns", None, "its header")
    if kind != "A":
        table.note_idle(("phases", "volts"), "has no current in amperes")
    if default and (kind is None or (kind != "kW" and not chosen and "phases" not in section)):
        return np.full(len(table), default)
    kw = table.numbers("max_kw", np.nan if default else None, unreadable=unreadable)
    if kind == "A":
        kw = kw * _kw_an_ampere(table, feeder)
    elif kind == "kVA":
        table.note(f"{table.file_name}: took each charger's kVA as its kW.")
    elif not table.units["max_kw"].text and np.isin(kw, (16, 32, 63)).all():
        header = table.origin.headers["max_kw"]
        table.note(f"{table.file_name}: {header!r} was read as kW, but {kw[0]:g} looks like amperes.")
    lacking = ~(kw > 0) if unreadable == "any" else np.isnan(kw)
    if default and unreadable == "any" and lacking.any():
        table.note(f"{table.file_name}: {counted(int(lacking.sum()), 'row')} gave no power, and got max_kw.")
    return np.where(lacking, default or np.nan, kw)


def _kw_an_ampere(table: Table, feeder: Feeder) -> Floats:
    section, header = table.section, table.origin.headers["max_kw"]
    by_phase = (
        "phases" not in table and "phase" in table and ("phases" in section or all(table.cells["phase"]))
    )
    if not by_phase and "phases" not in table and "phases" not in section:
        raise FileError(
            f"{table.origin.place}: the column {header!r} is in amperes, not kW. At 230 V, 16 A is 3.7 kW on "
            "one phase and 11 kW on three; set phases = 1 or phases = 3, or add a column `phases`"
        )

    def count(cell: str) -> int:
        if not cell and "phases" in section:
            return section.whole("phases", 1, 1, 3)
        if (word := re.match(r"\d+|[a-z]*", cell.lower())) and word[0] in _PHASES:
            return _PHASES[word[0]]
        raise InputError(f"{cell!r} is not 1, 2 or 3 phases")

    def on(cell: str) -> float:
        """Between two phases the voltage is the root of 3 times higher."""
        return (1, 3**0.5, 3)[len(spelled(cell)) - 1] if cell else count("")

    if by_phase:
        phases = np.array(table.parsed("phase", on))
    else:
        phases = np.array(table.parsed("phases", count) if "phases" in table else count(""))
    usual = 230 if feeder.kv >= 1 or 0.38 <= feeder.kv <= 0.42 else round(1000 * feeder.kv / 3**0.5)
    volts = table.numbers("volts", section.number("volts", usual, 50, 1000))
    volts = np.where((phases > 1) & (volts > 350), volts / 3**0.5, volts)  # that is between two phases
    table.note(
        f"{table.file_name}: turned the amperes of {header!r} into kW, times the phases and {volts[0]:.4g} V."
    )
    return phases * volts / 1000


def energy_kwh(table: Table, unreadable: str = "refuse") -> Floats:
    """From a column of energy, or else from a meter's readings, or else from the state of charge."""
    metered = "meter_start" in table and "meter_stop" in table
    by_charge = "soc" in table or "soc" in table.section
    if "energy_kwh" in table:
        chosen = "energy_kwh" in table.section.mapping("columns", None, "its header")
        named = table.columns["energy_kwh"].rank(table.origin.headers["energy_kwh"]) is not None
        sized = "battery_kwh" in table or "battery_kwh" in table.section
        if chosen or named or not (metered or (by_charge and sized)):
            mixed = by_charge and sized and unreadable == "refuse"
            if not mixed:
                table.note_idle(BATTERY_KEYS, "gives each energy")
            kwh = table.numbers("energy_kwh", np.nan if mixed else None, unreadable=unreadable)
            if mixed and (empty := np.isnan(kwh)).any():
                kwh[empty] = _from_charge(table.only(empty.tolist()), unreadable)
            return kwh
    if metered:
        return _from_meter(table, unreadable)
    if not by_charge:
        raise FileError(f"{table.origin.place}: it has the meter's last reading, but no column meter_start")
    return _from_charge(table, unreadable)


def _from_meter(table: Table, unreadable: str) -> Floats:
    ends = ("meter_start", "meter_stop")
    if len(stated := [table.units[name] for name in ends if table.units[name].text]) == 1:
        table.units.update(dict.fromkeys(ends, stated[0]))
    start, stop = (table.numbers(name, unreadable=unreadable) for name in ends)
    kwh, headers = stop - start, table.origin.headers
    text = f"{table.file_name}: the energy is {headers['meter_stop']!r} less {headers['meter_start']!r}"
    if not stated:  # OCPP counts in Wh, and no car takes so many kWh
        in_wh = (kwh > 0).any() and np.median(kwh[kwh > 0]) > _MOST_KWH_A_SESSION
        kwh, text = (
            kwh / (1000 if in_wh else 1),
            f"{text}, taken as {'Wh' if in_wh else 'kWh'} for want of a unit",
        )
    table.note(f"{text}.")
    return kwh


def _from_charge(table: Table, unreadable: str) -> Floats:
    section = table.section
    if "battery_kwh" not in table and "battery_kwh" not in section:
        raise FileError(
            f"{table.origin.place}: it has no energy, and a state of charge needs the battery's size; "
            "add a column battery_kwh, or that key"
        )
    default = section.number("battery_kwh", 0) if "battery_kwh" in section else None
    battery = table.numbers("battery_kwh", default, unreadable=unreadable)
    soc = _shares(table, "soc", share(section, "soc") if "soc" in section else None, unreadable)
    target = _shares(table, "target_soc", share(section, "target_soc"), unreadable)
    if "target_soc" not in table and "target_soc" not in section:
        table.note(f"{table.file_name} has no target_soc, so each battery is filled.")
    for row in np.flatnonzero(full := soc > target)[:1]:
        table.note(
            f"{table.file_name}: a car that comes above its target charge gets no energy "
            f"({counted(int(full.sum()), 'row')}, first row {table.origin.rows[row]})."
        )
    return battery * np.maximum(target - soc, 0)


def share(section: Section, key: str, value: object = None) -> float:
    """A state of charge under `key`, as a share or, above 1, in per cent. It is 1 by default."""
    given = section if value is None else replace(section, values={key: value})
    number = given.number(key, 1, 0, 100)
    return number / 100 if number > 1 else number


def _shares(table: Table, name: str, default: float | None, unreadable: str) -> Floats:
    values = table.numbers(name, None if default is None else np.nan, unreadable=unreadable)
    if name in table:
        header, bare = table.origin.headers[name], np.array(["%" not in cell for cell in table.cells[name]])
        if not table.units[name].text and (values[bare] > 1.5).any():
            values = np.where(bare, values / 100, values)
        elif table.units[name].factor < 1 and (values > 0).any() and not (values > 0.01).any():
            raise FileError(
                f"{table.origin.place}: {header!r} is in per cent, but no value is above 1; "
                f'if these are shares, set units = {{ {name} = "pu" }}'
            )
        outside = (values < 0) | (values > 1 + 1e-9)
        for row in np.flatnonzero(outside & (unreadable == "refuse"))[:1]:
            raise table.origin.error(row, name, f"{table.cells[name][row]!r} is not between 0 and 100 %")
        values[outside] = np.nan
    return values if default is None else np.where(np.isnan(values), default, values)
