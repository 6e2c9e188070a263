"""Writing files whole or not at all, and where to keep what is dear to make again."""

import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path


def write_whole(folder: Path, files: Mapping[str, bytes | str | Iterable[str]]) -> None:
    """Write `files` (name to content, or to its pieces) into `folder`.

    All are written under temporary names before any is renamed, so a failure or Ctrl-C on the way leaves
    the folder's earlier files as they were.
    """
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {folder / name: folder / f".{name}.{secrets.token_hex(4)}.part" for name in files}
    try:
        for (final, draft), content in zip(drafts.items(), files.values(), strict=True):
            if final.is_dir():
                raise IsADirectoryError(21, "Is a directory", str(final))
            with draft.open("wb") as file:
                for piece in [content] if isinstance(content, bytes | str) else content:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
        try:
            _publish(drafts)
        except KeyboardInterrupt:  # too late to go back, and half of each set is worse than either
            _publish(drafts)
            raise
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _publish(drafts: Mapping[Path, Path]) -> None:
    for final, draft in drafts.items():
        if draft.exists():
            draft.replace(final)


def cache_folder(name: str) -> Path | None:
    """A writable folder under `SPMDS_CACHE_DIR` or the user's cache, or `None` if there is none."""
    from platformdirs import user_cache_dir

    try:
        folder = Path(os.environ.get("SPMDS_CACHE_DIR") or user_cache_dir("spmds")) / name
        if not folder.is_absolute() and folder.parts[0] == "~":  # no home folder to expand it to
            return None
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
