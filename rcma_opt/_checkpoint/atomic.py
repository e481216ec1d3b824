"""Replacing a file so that a kill or a full disk leaves the old one or the new."""

import contextlib
import errno
import glob
import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_TOKEN_BYTES = 6
# Seconds between tries. Windows refuses to replace a file that a reader has open.
_PAUSES = [0.01 * 2**n for n in range(8)] if sys.platform == "win32" else []


def as_path(path: Any, name: str = "path") -> Path:
    """Return the absolute path of a file, past any symbolic link."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {path!r}.")
    return Path(os.path.realpath(os.fsdecode(path)))


def replace(path: Path, chunks: Iterable[bytes]) -> None:
    """Write a draft, force it to disk, and rename it to `path`."""
    with _draft_of(path) as draft:
        with draft.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        _rename(draft, path)
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def check(path: Path) -> None:
    """Raise OSError unless a draft can be made."""
    with _draft_of(path):
        pass


def is_read_only(path: Path) -> bool:
    """Say whether there is a file, which cannot be replaced."""
    try:
        check(path)
    except OSError:
        return path.is_file()
    return False


def prepare(path: Path) -> None:
    """Raise OSError unless `replace` can work, and clear the drafts of killed runs."""
    check(path)
    token = "[0-9a-f]" * (2 * _TOKEN_BYTES)
    for leftover in path.parent.glob(_draft_name(glob.escape(path.name), token)):
        with contextlib.suppress(OSError):
            leftover.unlink()


def copy_owners(source: Path, target: Path) -> None:
    """Give a file the group of another and, if this user may, its owner too."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(target, -1, source.stat().st_gid)
            os.chown(target, source.stat().st_uid, -1)


def _rename(draft: Path, path: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    os.replace(draft, path)


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Lend an empty file beside `path`, and word any failure in terms of `path`."""
    draft = path.parent / _draft_name(path.name, os.urandom(_TOKEN_BYTES).hex())
    try:
        if path.exists() and not path.is_file():
            code = errno.EISDIR if path.is_dir() else errno.EINVAL
            raise OSError(code, "not a regular file")
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, "the file is read-only")
        draft.touch(exist_ok=False)
        copy_owners(path, draft)
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        yield draft
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write the checkpoint {path} ({error.strerror}): it needs a "
            "folder that exists, is writable and has room.",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _draft_name(name: str, token: str) -> str:
    return f".{name}.{token}.tmp"
