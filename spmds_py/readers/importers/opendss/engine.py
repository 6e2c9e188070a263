"""The one OpenDSS engine of this process, and the scripts that it is given."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import RLock
from typing import Any

import numpy as np

from spmds_py.errors import InputError, import_extra
from spmds_py.model.circuit import Phasors
from spmds_py.readers.importers.letter_case import case_blind, named_files


@dataclass(frozen=True, eq=False)
class Script:
    """A master script with a copy of every file that it names.

    So a feeder stays as it was imported when the files change or go, and works on another machine.
    """

    master: Path
    files: dict[Path, bytes]

    @classmethod
    def read(cls, master: Path) -> "Script":
        files = named_files(master)
        return cls(next(iter(files)), {written: real.read_bytes() for written, real in files.items()})


def phasors(pairs: Any) -> Phasors:
    return np.ascontiguousarray(pairs, float).view(complex)


def quoted(path: Path) -> str:
    quotes = next((pair for pair in ('""', "''", "{}", "[]") if pair[1] not in str(path)), "()")
    return f"{quotes[0]}{path}{quotes[1]}"


class _Engine:
    """It remembers what it has run, since compiling a script can take longer than a night's flows."""

    def __init__(self) -> None:
        self._lock = RLock()
        self._dss: Any = None
        self._script: Script | None = None
        self._done: set[str] = set()

    @contextmanager
    def running(self, script: Script, setup: Sequence[str] = ()) -> Iterator[Any]:
        """OpenDSS, having run `script` and then `setup`, and nothing else unless it was not forgotten."""
        opendss = import_extra("opendssdirect", "opendss")
        switches = (opendss.Basic.AllowChangeDir, opendss.Basic.AllowEditor, opendss.Basic.AllowForms)
        with self._lock:
            before = [switch() for switch in switches]  # these are the whole process's
            try:
                for switch in switches:
                    switch(False)
                self._dss = self._dss or type(opendss.dss)(prefer_lists=False).NewContext()
                if self._script is not script or not self._done <= set(setup):
                    self._compile(script, opendss.DSSException)
                self.run([command for command in setup if command not in self._done])
                yield self._dss
            except BaseException as error:
                self.forget()
                if isinstance(error, opendss.DSSException):
                    raise InputError(_said(error)) from None
                raise
            finally:
                for switch, value in zip(switches, before, strict=True):
                    switch(value)

    def run(self, setup: Sequence[str]) -> None:
        """Within `running`: commands that a later caller's `setup` must hold too, or it starts afresh."""
        for command in setup:
            self._dss.Text.Command(command)
        self._done.update(setup)

    def forget(self) -> None:
        """Call when the circuit is no longer as its script and setup left it."""
        self._script = None

    def _compile(self, script: Script, refusal: type[Exception]) -> None:
        with TemporaryDirectory() as scratch, suppress(refusal, OSError):
            for path, content in script.files.items():
                (copy := Path(scratch, *path.parts[1:])).parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
            return self._redirect(script, Path(scratch, *script.master.parts[1:]))
        # The script has a fault, or names a file in a way that was not followed, such as by a variable.
        if not script.master.is_file():
            raise InputError(f"{script.master} is gone, and OpenDSS cannot run the copy that was kept of it")
        with case_blind(script.master) as master:
            try:
                self._redirect(script, master)
            except refusal as error:
                raise InputError(_said(error)) from None

    def _redirect(self, script: Script, master: Path) -> None:
        dss, self._script, self._done = self._dss, None, set()
        with TemporaryDirectory() as reports:
            dss.Basic.ClearAll()
            dss.Text.Command("Set DefaultBaseFrequency=60")  # it outlasts the last circuit
            dss.Basic.DataPath(reports)
            dss.Text.Command(f"Redirect {quoted(master)}")
        self._script = script


def _said(error: Exception) -> str:
    return f"OpenDSS says: {' '.join(str(error).split())}"


ENGINE = _Engine()
