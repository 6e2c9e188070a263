"""CSV files, workbooks and JSON as rows of text, before it is known which row is the header."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from spmds_py.readers.text import FileError, decode, read_bytes, refuse_huge

from .records import json_rows

Row = tuple[int, list[str]]
"""A row's number as an editor or a spreadsheet shows it, and its cells."""

TOP_ROWS = 50
"""The header lies within so many rows of the top."""


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a sheet of a workbook, or text split at one separator."""

    path: Path
    place: str
    rows: Iterator[Row]
    separator: str = ""
    """Empty for a workbook or JSON."""
    guessed_encoding: str | None = None


def sheets(path: Path, most_rows: int, encoding: str | None, name: str | None) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{path}: this is an old .xls or a locked workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data, name)
    text, guess = decode(path, data, encoding)
    if re.match(r'\s*(\[\s*)*\{\s*"', text):
        return [Sheet(path, str(path), json_rows(path, text, most_rows), guessed_encoding=guess)]
    if text.count("\n") > most_rows + TOP_ROWS:
        filled = sum(1 for _ in re.finditer(r"(?m)^[\s,;]*[^\s,;]", text))
        if filled > most_rows + TOP_ROWS:
            raise FileError(f"{path}: {filled - 1:,} rows is more than the limit of {most_rows:,}")
    utf8 = text.encode(errors="replace")  # a StringIO would take four bytes a character, for each separator
    top = text[:1_000_000]
    separators = [separator for separator in ",;\t|" if separator in top] or [","]
    return [
        Sheet(path, str(path), _split(path, utf8, separator), separator, guess) for separator in separators
    ]


def _split(path: Path, utf8: bytes, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row = 1
    try:
        for cells in reader:
            yield row, cells
            row = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, row {row}: {error}; is a quote left open?") from None


def _workbook(path: Path, data: bytes, name: str | None) -> list[Sheet]:
    from zipfile import ZipFile

    from openpyxl import load_workbook

    try:
        refuse_huge(path, sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except FileError:
        raise
    except Exception as error:  # openpyxl lets through whatever the zip and XML readers raise
        raise FileError(f"{path}: this is not a readable .xlsx workbook ({error})") from None
    chosen = [s for s in book.worksheets if (s.title == name if name else s.sheet_state == "visible")]
    if not chosen:
        raise FileError(f"{path}: it has no sheet {name!r}, only {', '.join(map(repr, book.sheetnames))}")
    return [Sheet(path, f"{path}, sheet {sheet.title!r}", _cells(path, sheet)) for sheet in chosen]


def _cells(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a size that leaves rows out
    try:
        for row, cells in enumerate(sheet.iter_rows(), 1):
            yield row, [_shown(cell) for cell in cells]
    except Exception as error:
        raise FileError(f"{path}: sheet {sheet.title!r} is damaged ({error})") from None


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        if isinstance(value, date) and value.year < 1905:  # 24:00 and later, in a column of clock times
            return value.strftime("%H:%M:%S").replace("00:00:00", "24:00")
        if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
        return value.isoformat()
    if type(value) in (int, float) and cell.number_format.endswith("%"):
        return f"{Decimal(str(value)) * 100:f}%"
    if type(value) in (int, float) and value % 1 == 0:
        padded = not cell.number_format.strip("0")  # bus 7 in the format 000 shows as 007
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    return "" if value is None else str(value)
