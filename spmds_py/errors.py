"""The errors that bad input raises. The command line prints them without a traceback and exits 2."""

from importlib import import_module
from types import ModuleType

from firmware_sim.errors import how_to_install


class InputError(ValueError):
    """Input that cannot be used. The message names the culprit and the cause."""


class RowError(InputError):
    """A fault in one line of a feeder or one car of a fleet. A file reader adds the file and its row."""

    def __init__(self, table: str, index: int, field: str, cause: str) -> None:
        super().__init__(table, index, field, cause)
        self.table, self.index, self.field, self.cause = table, index, field, cause

    def __str__(self) -> str:
        return f"{self.table} row {self.index + 1}, {self.field}: {self.cause}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"this needs the '{extra}' extra ({error}): {how_to_install(extra)}") from error
