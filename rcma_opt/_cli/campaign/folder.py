"""The files that `rcma run` keeps beside a campaign."""

import contextlib
import json
import os
import stat
from pathlib import Path
from typing import Any, Self

import filelock

from rcma_opt._checkpoint import atomic
from rcma_opt._checkpoint.lock import lock_at
from rcma_opt._cli.campaign.jobs import printed_to
from rcma_opt._cli.campaign.printed import Reading, read
from rcma_opt._cli.campaign.study import Campaign, folder_of


class Folder:
    """Holds each trial's streams, its lock and, until that is told, its result.

    A result is written here at once, since the campaign may be locked for a while. The
    lock tells other runs that this one is still at work on the trial.
    """

    def __init__(self, campaign: Path) -> None:
        self.campaign, self.path = campaign, folder_of(campaign)
        self.locks: dict[int, Any] = {}

    def __enter__(self) -> Self:
        is_shared = self.campaign.stat().st_mode & stat.S_IWGRP
        self.path.mkdir(exist_ok=True)
        self.umask = os.umask(0o077)
        os.umask(self.umask & ~stat.S_IRWXG if is_shared else self.umask)
        if is_shared:  # Whoever may write the campaign may take over its trials.
            atomic.copy_owners(self.campaign, self.path)
            with contextlib.suppress(OSError):
                self.path.chmod(self.path.stat().st_mode | stat.S_IRWXG | stat.S_ISGID)
        return self

    def __exit__(self, *_: object) -> None:
        os.umask(self.umask)
        for lock in self.locks.values():
            lock.release()

    def file(self, id: int, suffix: str = "") -> Path:
        """Return one of a trial's files or, with no suffix, its own folder."""
        return self.path / f"{id}{suffix}"

    def was_run(self, id: int) -> bool:
        """Say whether `rcma run` has started a trial, and not `rcma ask`."""
        return self.file(id, ".out").exists()

    def claim(self, id: int) -> bool:
        """Make a trial this run's own, unless it is another's."""
        if id not in self.locks:
            lock = lock_at(self.file(id, ".lock"))
            with contextlib.suppress(filelock.Timeout):
                lock.acquire(0)
                self.locks[id] = lock
        return id in self.locks

    def begin(self, id: int) -> None:
        """Claim a trial, and clear what an earlier try has left."""
        self.claim(id)
        for suffix in ".value", ".out", ".err":
            self.file(id, suffix).unlink(missing_ok=True)
        self.file(id, ".out").touch()

    def release(self, id: int, is_closed: bool) -> None:
        """Release a trial's lock and, if it is closed, delete its stored result."""
        self.locks.pop(id).release()
        for suffix in (".lock", ".value") if is_closed else ():
            self.file(id, suffix).unlink(missing_ok=True)

    def store(self, id: int, outputs: dict[str, Any]) -> None:
        """Keep a trial's result. An empty one says that its program has ended well."""
        atomic.replace(self.file(id, ".value"), [json.dumps(outputs).encode()])

    def stored(self, id: int) -> dict[str, Any] | None:
        """Return what was stored of a trial, or None if its program has not ended."""
        try:
            outputs = json.loads(self.file(id, ".value").read_bytes())
        except (FileNotFoundError, ValueError):  # A power cut may leave it empty.
            return None
        return outputs if isinstance(outputs, dict) else {"value": outputs}

    def reading(self, id: int, campaign: Campaign) -> Reading:
        """Return what a trial's program has printed, as today's outputs read it."""
        path = self.file(id, ".out")
        return read(printed_to(path) if self.was_run(id) else "", campaign)
