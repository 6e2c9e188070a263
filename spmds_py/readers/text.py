"""The one place where a file's bytes become text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spmds_py.errors import InputError

MAX_FILE_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows' code pages, commonest first. A few accents among digits fit many of them equally well.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254")


class FileError(InputError):
    """Bad input whose message already names its file."""


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Name `path` in any `InputError` that names no file yet."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise FileError(f"{path}: {'this is not a file' if path.exists() else 'there is no such file'}")
        refuse_huge(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None


def refuse_huge(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FileError(f"{path}: {size:,} bytes is more than the limit of {MAX_FILE_BYTES:,}")


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text of `data`, and its code page if that had to be guessed. A byte-order mark outranks `encoding`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _wide(data)
    guess = None
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            raise FileError(f"{path}: it cannot be read as {encoding} ({error})") from None
        guess = _code_page(data)
        text = data.decode(guess) if guess else "\0"
    if "\0" in text:
        raise FileError(f"{path}: this is not text in any known encoding; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a"), guess


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark, which shows as a zero in every other byte."""
    head = data[:4096]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(head) / 4:
            return name
    return None


def _code_page(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    telling = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    mess = {}
    for page in _CODE_PAGES:
        if match := from_bytes(telling, threshold=1.0, cp_isolation=[page], enable_fallback=False).best():
            try:
                data.decode(page)
            except UnicodeDecodeError:
                continue
            mess[page] = match.chaos
    return min(mess, key=mess.__getitem__, default=None)
