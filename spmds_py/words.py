"""Wording that the readers' notes, the terminal and the report share."""


def counted(count: int, thing: str, plural: str = "") -> str:
    """`1 car` or `1,200 cars`. Give `plural` where adding an s does not make it."""
    return f"{count:,} {thing if count == 1 else plural or thing + 's'}"
