"""One writer at a time. The system holds the lock, and frees it when a run dies."""

import contextlib
import errno
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rcma_opt._checkpoint import atomic
from rcma_opt._core.warning import warn

PATIENCE = 1.0  # Seconds: enough for a single save, or a killed run's workers, to end.
LONG_PATIENCE = 3600.0
SOFT_PATIENCE = 300.0  # Such a lock may be that of a run that died on another node.
#: The options of Lustre and NFS under which a lock binds only the node that takes it.
ONE_NODE = {"localflock", "local_lock=flock", "local_lock=all"}

_shared: set[tuple[int, int, Path]] = set()  # Who holds which, by process and thread.


@contextlib.contextmanager
def locked(path: Path, or_read: bool = False, shared: bool = False) -> Iterator[None]:
    """Keep other writers from a checkpoint. Readers need no lock.

    With `or_read`, a file that cannot be written is left unlocked, and not refused.
    A `shared` file has many writers, which wait long for their turn, and the thread
    whose turn it is may lock it again. Otherwise the file is a run's alone.
    """
    import filelock  # Slow to import, and often not needed.

    holder = os.getpid(), threading.get_ident(), path
    if holder in _shared or (or_read and atomic.is_read_only(path)):
        yield
        return
    atomic.check(path)  # Or filelock would make a folder that was mistyped.
    marker = path.with_name(f".{path.name}.lock")
    lock = lock_at(marker)
    is_soft = isinstance(lock, filelock.SoftFileLock)
    cure = f" If that run was killed on another computer, delete {lock.lock_file}."
    # One who waits may lock a marker that has just been removed, and so hold nothing.
    stays = not is_soft and (shared or marker.exists())
    patience = SOFT_PATIENCE if is_soft else LONG_PATIENCE
    try:
        lock.acquire(patience if shared else PATIENCE)
    except filelock.Timeout:
        raise BlockingIOError(
            errno.EAGAIN,
            f"The checkpoint {path} is in use by another run: stop that run, or choose "
            f"another path. RCMAOptimizer.load can read it meanwhile.{cure * is_soft}",
        ) from None
    except PermissionError:
        raise PermissionError(
            errno.EACCES,
            f"The lock of {path} belongs to another user: have them make "
            f"{lock.lock_file} writable, or delete it while nothing runs.",
        ) from None
    try:
        if shared:
            _shared.add(holder)
        elif is_soft:
            warn(
                f"The checkpoint {path} cannot be locked by its disk, so the file "
                f"{lock.lock_file} marks it as in use. After a kill, delete that "
                "file to go on from another computer."
            )
        yield
    finally:
        _shared.discard(holder)
        with contextlib.suppress(OSError):
            if not stays:
                marker.unlink()
        lock.release()


def lock_at(marker: Path) -> Any:
    """Return a lock that every user of a folder can take, on any node.

    Where the disk has none to offer, a file's existence is the lock. That outlives a
    killed run, until a process on the same node sees that its owner has gone.
    """
    import filelock

    if _has_locks(marker.parent):
        return filelock.FileLock(marker, mode=0o666)
    return filelock.SoftFileLock(marker.with_suffix(".owner"), mode=0o666)


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    import psutil

    disks = {Path(each.mountpoint): each.opts for each in psutil.disk_partitions(True)}
    place = folder.resolve()
    options = next(
        (disks[each] for each in (place, *place.parents) if each in disks), ""
    )
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return ONE_NODE.isdisjoint(options.split(","))
