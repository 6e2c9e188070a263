"""The one place where a file's bytes become text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
# Windows' code pages, commonest first, since a few names among digits can fit several equally well.
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254")
_OTHER_PAGES = ("cp932", "cp949", "gb18030", "cp1251", "cp950", "cp1253")
_HALF_WIDTH = re.compile("[\uff61-\uff9f]")  # what cp932 makes of almost any other page's bytes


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
    """The text of `data`, and its code page if that was guessed. A byte-order mark outranks `encoding`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _wide(data)
    guess = None
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            raise FileError(f"{path}: it cannot be read as {encoding} ({error})") from None
        _refuse_damaged_utf8(path, data)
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


def _refuse_damaged_utf8(path: Path, data: bytes) -> None:
    """A code page would read such a file without complaint, and garble every accent in it."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * broken:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise FileError(
            f"{path}, line {line}: a byte here is not UTF-8 like the rest; retype it, or set `encoding`"
        )


def _code_page(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    words = [
        word for word in dict.fromkeys(re.findall(rb"[^\x00-\x3f]+", data[:5_000_000])) if not word.isascii()
    ]
    sample = b" ".join(words[:500])
    # Accents stand among plain letters, where other scripts fill whole words with high bytes.
    high = sum(byte > 127 for byte in sample)
    latin = high < len(sample) / 2 or high < 4
    scores = {}
    for page in _LATIN_PAGES + _OTHER_PAGES if latin else _OTHER_PAGES + _LATIN_PAGES:
        with suppress(UnicodeDecodeError):
            data.decode(page)
            match = from_bytes(sample, threshold=10, cp_isolation=[page], enable_fallback=False).best()
            unlikely = (page in _LATIN_PAGES) != latin or bool(
                _HALF_WIDTH.search(sample.decode(page, "ignore"))
            )
            scores[page] = unlikely, match.chaos if match else 10
    return min(scores, key=scores.__getitem__, default=None)
