"""What a column of readings shows about itself: whether it is a running total, its step, and wild values."""

import re

import numpy as np

from spmds_py.model.checks import Flags, Floats
from spmds_py.model.horizon import DAY_MINUTES
from spmds_py.readers.tables.table import Table
from spmds_py.readers.text import FileError

from .timeline import Rows

_A_STEP = re.compile(r"(?i)consum|usage|verbrauch|interval|step|hh")
_RUNNING = re.compile(r"(?i)reading|register|cumul|counter|stand\b|index|lifetime|today|total|meter")

_ERROR_CODES = (-99, -999, -9999, -99999, -32768, 9999, 99999, 32767, 65535)


def kind_of(table: Table, name: str, values: Floats) -> str:
    """`level` for a value that holds, `amount` for an energy a step, or `meter` for a running total."""
    unit = table.units[name]
    if unit.kind not in ("kWh", "kvarh"):
        return "meter" if unit.kind == "meter" else "level"
    header, known = table.origin.headers[name], values[~np.isnan(values)]
    steps = np.diff(known)
    if not ((steps > 0).mean() > 0.3 if len(steps) > 1 else False):
        return "amount"
    named = _RUNNING.search(header) and (steps >= 0).mean() > 0.9 and len(steps) > 2
    a_step = bool(_A_STEP.search(header))
    key = name if " " not in name else "load_kw"
    stated = key in table.section.values.get("units", {})
    running = named or (steps.min() >= 0 and known[0] > (500 if a_step else 50) * steps.max())
    if running and not stated:
        return "meter"
    if running or (not stated and (steps >= 0).mean() > 0.95 and (steps > 0).sum() >= 12):
        doubt = (
            f"the column {header!r} keeps rising, like a meter's running total. Set units = "
            f'{{ {key} = "{unit.text} cumulative" }} if it is one, or "{unit.text}" if it is not'
        )
        if not (a_step or stated):
            raise FileError(f"{table.origin.place}: {doubt}")
        table.note(f"{table.file_name}: {doubt}.", "rising")
    return "amount"


def false_zeros(totals: Floats) -> Flags:
    """Where a meter reads 0 and then goes on from where it was, as when it is offline."""
    real, zeros = np.flatnonzero(totals > 0), np.flatnonzero(totals == 0)
    after = np.searchsorted(real, zeros)
    between = (after > 0) & (after < len(real))
    false = np.zeros(len(totals), bool)
    false[zeros[between]] = totals[real[after[between]]] >= totals[real[after[between] - 1]]
    return false


def _usual(between: Floats) -> float:
    return float(np.partition(between, middle := (len(between) - 1) // 2)[middle])


def is_steady(between: Floats) -> bool:
    """Whether the rows come at a fixed step, and not only when the value changes."""
    alike = np.abs(between / _usual(between) - 1) < 0.1
    return bool(alike.sum() >= 3 and alike.mean() > 0.5)


def time_covered(between: Floats, always_steady: bool, daily: bool) -> Floats:
    """How much of the time between two rows the first one speaks for."""
    usual = _usual(between)
    if not (always_steady or is_steady(between)):
        return between if daily else np.minimum(between, max(min(20 * usual, DAY_MINUTES), 2 * usual, 180))
    alike = np.abs(np.diff(between)) < 0.1 * between[1:]
    thrice = np.r_[False, False, alike[1:] & alike[:-1], False, False][: len(between) + 2]
    new_step = thrice[2:] | thrice[1:-1] | thrice[:-2]  # three alike in a row are a change of resolution
    return np.where((between > 1.5 * usual) & ~new_step, usual, between)


def note_outliers(table: Table, name: str, rows: Rows, values: Floats, used: Flags) -> None:
    """`values` and their `rows` have a column for each bus, of which `name` is the first."""
    if len(sizes := np.abs(values)) < 6:
        return
    counts = np.count_nonzero(sizes, axis=0)
    usual = np.sort(sizes, axis=0)[-1 - counts // 5, np.arange(len(counts))]
    for row in rows[
        used[:, None] & (counts >= 6) & (sizes > np.where(np.isin(values, _ERROR_CODES), 5, 200) * usual)
    ][:1]:
        table.note(
            f"{table.file_name}, row {table.origin.rows[row]}: a value is far beyond the other rows' and was "
            "used as it stands. It looks like a meter's error code, or another unit than "
            f"{table.units[name].kind}.",
            "outlier",
        )
