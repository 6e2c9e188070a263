"""Options that take several values: repeated, or with commas between."""

import re
from collections.abc import Callable
from typing import Any

import click

from spmds_py.canvas import FORMATS
from spmds_py.sweeps import MAX_POINTS


def listed(flag: str, name: str, kind: click.ParamType, metavar: str, help: str) -> Callable[[Any], Any]:
    """An option whose value is a list without repeats. Whole numbers may be ranges, such as `0..9`."""

    convert: Callable[..., Any] = kind.convert

    def values(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[Any]:
        found: list[Any] = []
        # A board's own figures follow its name, as in cortex-m4,ram=16k.
        for text in (part.strip() for one in given for part in re.split(r",(?![^,]*=)", one)):
            if kind is click.INT and ".." in text:
                first, last = (convert(end, option, context) for end in text.split("..", 1))
                if not 0 <= last - first < MAX_POINTS:
                    raise click.BadParameter(f"{text} must rise, through at most {MAX_POINTS:,} numbers")
                found += range(first, last + 1)
            else:
                found.append(convert(text, option, context))
        return list(dict.fromkeys(found))

    return click.option(flag, name, multiple=True, callback=values, metavar=f"{metavar},...", help=help)


formats_option = listed(
    "--format", "formats", click.Choice(FORMATS), "F", "The figures as png (the default), pdf or svg."
)
