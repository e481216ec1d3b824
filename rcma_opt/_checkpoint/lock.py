"""One writer at a time. The system holds the lock, and frees it when a run dies."""

import contextlib
import errno
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rcma_opt._checkpoint import atomic
from rcma_opt._core.warning import warn

PATIENCE = 1.0  # Seconds: enough for a single save, or a killed run's workers, to end.
LONG_PATIENCE = 3600.0


@contextlib.contextmanager
def locked(path: Path, or_read: bool = False, shared: bool = False) -> Iterator[None]:
    """Keep other writers from a checkpoint. Readers need no lock.

    With `or_read`, a file that cannot be written is left unlocked, and not refused.
    A `shared` file has many writers, which wait long for their turn.
    """
    import filelock  # Slow to import, and often not needed.

    if or_read and atomic.is_read_only(path):
        yield
        return
    atomic.check(path)  # Or filelock would make a folder that was mistyped.
    marker = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(marker, timeout=LONG_PATIENCE if shared else PATIENCE)
    # One who waits may lock a marker that has just been removed, and so hold nothing.
    stays = shared or marker.exists()
    try:
        _require_flock(path.parent)
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            errno.EAGAIN,
            f"The checkpoint {path} is in use by another run: stop that run, or choose "
            "another path. RCMAOptimizer.load can read it meanwhile.",
        ) from None
    except (OSError, NotImplementedError) as error:  # As on some network disks.
        stays = False
        warn(f"The checkpoint {path} cannot be locked ({error}): run one call on it.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if not stays:
                marker.unlink()
        lock.release()


def _require_flock(folder: Path) -> None:
    """Raise where filelock would fall back on a marker, which outlives a killed run."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
