"""OpenDSS scripts that name their files in another letter case, as Windows lets them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from spmds_py.errors import InputError

_NAME = r"""(?:"([^"]+)"|'([^']+)'|\(([^)]+)\)|\[([^]]+)\]|\{([^}]+)\}|([^\s,)\]}"']+))"""
_COMMAND = r"^\s*(?:(redirect|compile)|buscoords|latlongcoords)\s+(?:file\s*=\s*)?"
_REFERENCE = re.compile(rf"(?:{_COMMAND}|\b(?:pq)?(?:csv|sng|dbl)?file\s*=\s*){_NAME}", re.IGNORECASE)
_COMMENT = re.compile("!|//")


def named_files(master: Path) -> dict[Path, Path]:
    """`master` and then each file that its scripts name, as it is written and as it really is."""
    master = Path(os.path.abspath(master))  # noqa: PTH100 (OpenDSS does not resolve links either)
    files = {master: master}
    _follow(master, files)
    return files


@contextmanager
def case_blind(master: Path) -> Iterator[Path]:
    """The path to give OpenDSS, so that it finds each file that the scripts name.

    That is `master` itself if every name is exact. Otherwise it lies in a scratch copy of the folders, made
    of links, where each file also stands under the name that the scripts use.
    """
    files = named_files(master)
    master = next(iter(files))
    if all(written == real for written, real in files.items()):
        yield master
        return
    with TemporaryDirectory() as scratch:
        folders = {
            pair for one, real in files.items() for pair in zip(one.parents, real.parents, strict=True)
        }
        for written, _ in folders:
            Path(f"{scratch}{written}").mkdir(parents=True, exist_ok=True)
        siblings = {
            written / entry.name: entry
            for written, real in folders
            if os.access(real, os.R_OK)
            for entry in real.iterdir()
        }
        for written, real in (siblings | files).items():
            if not os.path.lexists(link := Path(f"{scratch}{written}")):
                link.symlink_to(real)
        try:
            yield Path(f"{scratch}{master}")
        except InputError as error:
            raise InputError(str(error).replace(scratch, "")) from None


def _follow(script: Path, files: dict[Path, Path]) -> None:
    """Add each file that `script` names, and that those name, as it is written and as it really is."""
    folder = script.parent
    for line in os.fsdecode(files[script].read_bytes().removeprefix(b"\xef\xbb\xbf")).splitlines():
        for command, *names in _REFERENCE.findall(_COMMENT.split(line)[0]):
            written = Path(os.path.normpath(folder / "".join(names).strip().replace("\\", "/")))
            if written not in files and (real := _real(written) or _real(Path(f"{written}.dss"))):
                files[written] = real
                if command:
                    _follow(written, files)
            if command.lower() == "compile":  # unlike Redirect, it stays in that file's folder
                folder = written.parent


def _real(written: Path) -> Path | None:
    """The readable file that `written` means if case does not count."""
    path = Path(written.anchor)
    for part in written.parts[1:]:
        if not os.path.lexists(path / part) and os.path.isdir(path) and os.access(path, os.R_OK):  # noqa: PTH112
            alike = sorted(entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold())
            if len(alike) > 1:
                raise InputError(f"{part!r} could be {' or '.join(map(repr, alike))} in {path}; write one")
            path /= alike[0] if alike else part
        else:
            path /= part
    return path if os.path.isfile(path) and os.access(path, os.R_OK) else None  # noqa: PTH113
