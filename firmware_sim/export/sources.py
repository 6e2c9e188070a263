"""Fills in the templates from the kernel's own definitions."""

import ast
import inspect
import re
from functools import cache
from itertools import pairwise

from jinja2 import Environment, PackageLoader, StrictUndefined

from firmware_sim.abi import ALL_ENTRY_POINTS, DEFAULT_PREFIX, INT
from firmware_sim.errors import FirmwareError
from spmds_core import MAX_SLOTS, SCHEDULE, Status, __version__, state_words
from spmds_core.charger.agent import SAVED_BYTES
from spmds_core.charger.agent_state import agent_words

_MAJOR, _MINOR, _PATCH = map(int, re.findall(r"\d+", __version__)[:3])
VERSION_NUMBER = 10_000 * _MAJOR + 100 * _MINOR + _PATCH


def build_name(prefix: str) -> str:
    """The prefix less its closing underscore. It names a build's files, and starts its symbols and macros."""
    name = prefix.removesuffix("_")
    if len(name) > 63 or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
        raise FirmwareError(
            f"prefix: {prefix!r} must be a letter, then letters, digits and single underscores, "
            "in at most 64 characters"
        )
    return name


def render(template: str, name: str, **values: object) -> str:
    """The text of `templates/<template>.j2` for the build of this name."""
    page = _environment().get_template(f"{template}.j2")
    parameters = {
        entry.name: _declare(entry.parameters).replace(DEFAULT_PREFIX, f"{name}_")
        for entry in ALL_ENTRY_POINTS
    }
    return page.render(name=name, parameters=parameters, p=f"{name}_", P=f"{name.upper()}_", **values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        version=__version__,
        version_number=VERSION_NUMBER,
        max_slots=MAX_SLOTS,
        schedule=SCHEDULE,
        fixed_words=state_words(0),
        words_per_slot=state_words(1) - state_words(0),
        statuses=list(Status),
        status_notes=_status_notes(),
        agent_header_words=agent_words(0, 0),
        saved_bytes=SAVED_BYTES,
        status_type=INT,
    )
    return environment


def _declare(parameters: dict[str, str]) -> str:
    return ", ".join(f"{kind} {name}".replace("* ", "*") for name, kind in parameters.items())


def _status_notes() -> dict[str, str]:
    """Each status's docstring, which Python keeps only in the source."""
    notes = {}
    for statement, following in pairwise(ast.walk(ast.parse(inspect.getsource(Status)))):
        match statement, following:
            case ast.Assign(targets=[ast.Name(id=status)]), ast.Expr(value=ast.Constant(value=str(note))):
                notes[status] = " ".join(note.split())
    return notes
