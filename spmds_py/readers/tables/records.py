"""A JSON list of records as the rows of a table, as ACN-Data, evcc and price services give them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spmds_py.readers.text import FileError


def json_rows(path: Path, text: str, most_rows: int) -> Iterator[tuple[int, list[str]]]:
    """The header as row 0, and then the records of the longest list. A nested key is headed `outer.inner`."""
    try:
        records = [dict(_flat(record)) for record in _longest_list(_document(text))]
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path}: this is not valid JSON ({error}); was the download cut short?") from None
    if not records:
        raise FileError(f"{path}: this JSON holds no list of records")
    if len(records) > most_rows:
        raise FileError(f"{path}: {len(records):,} rows is more than the limit of {most_rows:,}")
    header = list(dict.fromkeys(key for record in records for key in record))
    yield 0, header
    for number, record in enumerate(records, 1):
        yield number, [record.get(key, "") for key in header]


def _document(text: str) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line, parse_float=str, parse_int=str) for line in text.split("\n") if line.strip()]


def _longest_list(value: Any) -> list[dict[str, Any]]:
    if isinstance(value, dict):
        return max(map(_longest_list, value.values()), key=len, default=[])
    if not isinstance(value, list):
        return []
    return [one for item in value for one in ([item] if isinstance(item, dict) else _longest_list(item))]


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else str(value)
