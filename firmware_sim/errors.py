"""The errors of this package. The command line prints them without a traceback and exits 2."""

import re
import shlex
import sys


class FirmwareError(Exception):
    """A chip, board or build that cannot be used as asked. The message names the cause."""


class ChipFault(FirmwareError):
    """Emulated code went wrong: a stray access, a stack overflow or a runaway loop."""


def how_to_install(extra: str) -> str:
    """The command that gives this Python an extra's packages, however spmds itself was installed."""
    from importlib.metadata import distributions

    listed = (line for found in distributions(name="spmds") for line in found.requires or ())
    wanted = re.findall(rf"^(.+?) *; *extra == .{extra}.$", "\n".join(listed), re.MULTILINE)
    return "run " + shlex.join(
        [sys.executable, "-m", "pip", "install", *dict.fromkeys(wanted or [f".[{extra}]"])]
    )
