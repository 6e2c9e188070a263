"""Numbers as spreadsheets in different countries write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from spmds_py.errors import InputError
from spmds_py.model.checks import AmbiguousError

LARGEST_WRITTEN = 1e100
"""Sums and products of such numbers are still finite when the model checks their range."""

_WRITTEN = re.compile(r"([-+]?)([\d.,][\d.,' ]*?)([eE][-+]?\d+)? ?([^\d.,\s-]*)")
_MONEY_FIRST = re.compile(r"([-+]?)([€$£¥]) ?(.*\d)(.*)")
_OWED = re.compile(r"\(([^-+()]+)\)|([^-+()]*\d)-")
"""A negative number as accounts write it: (9.25) or 9.25-."""
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that `cells` show beyond doubt."""
    return {mark for cell in cells if (match := _match(cell)) and (mark := _own_mark(match[2]))}


def parse_number(cell: str, mark: str | None, factor_of: Callable[[str], float]) -> float:
    """`cell` in our unit. `mark` settles 1.234 and 1,234, and `factor_of` is given the cell's unit, or ""."""
    match = _match(cell)
    if not match:
        raise InputError(f"{cell!r} is not a number" if cell else "the cell is empty")
    sign, digits, exponent, unit = match.groups("")
    if _MAY_BE_THOUSANDS.fullmatch(digits) and not exponent:
        if mark is None:
            raise AmbiguousError(
                f'{cell!r} could be a decimal or thousands; set decimal = "." or decimal = ","'
            )
    else:
        mark = _own_mark(digits) or ("," if "," in digits else ".")
    integer, _, fraction = digits.partition(mark)
    if not re.fullmatch(r"\d*|\d{1,3}([.,' ]\d{3})+", integer) or not re.fullmatch(r"\d*", fraction):
        raise InputError(f"{cell!r} is not a number")
    value = float(f"{sign}0{re.sub(r'[^0-9]', '', integer)}.{fraction}{exponent}")
    if abs(value) > LARGEST_WRITTEN:
        raise InputError(f"{cell!r} is too large")
    return value * factor_of(unit)


def _match(cell: str) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if owed := _OWED.fullmatch(text):
        text = f"-{owed[1] or owed[2]}"
    if money := _MONEY_FIRST.fullmatch(text):
        text = money.expand(r"\1\3\2\4")
    match = (
        _WRITTEN.fullmatch(text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")) if len(text) < 64 else None
    )
    return match if match and re.search("[0-9]", match[2]) else None


def _own_mark(digits: str) -> str | None:
    marks = re.findall("[.,]", digits)
    if not marks or _MAY_BE_THOUSANDS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:  # a repeated mark groups thousands
        return "." if marks[-1] == "," else ","
    return str(marks[-1])
