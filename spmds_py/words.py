"""Wording that the readers' notes, the terminal and the report share."""

from collections.abc import Iterable, Sequence


def counted(count: int, thing: str, plural: str = "") -> str:
    """`1 car` or `1,200 cars`. Give `plural` where adding an s does not make it."""
    return f"{count:,} {thing if count == 1 else plural or thing + 's'}"


def table_text(rows: Sequence[Sequence[str]]) -> str:
    """The first column is set left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])] for first, *rest in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def facts_text(facts: Iterable[tuple[str, object]]) -> str:
    return "\n".join(f"{label:<12}{text}" for label, text in facts)


def some(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
