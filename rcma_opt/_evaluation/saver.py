"""When a checkpoint is written."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcma_opt._core.warning import warn

INTERVAL = 1.0  # Seconds.
SHARE = 0.2  # Slow saves take at most this share of a run's time.
LONGEST_CHANGE = 5.0  # Seconds.


class Saver:
    """Saves a run within a second of each change, and never in the middle of one.

    Every change is made inside ``with saver:``. The `Watch` saves while the run waits
    for a long evaluation. The run also saves for itself, since an objective that
    holds the GIL would starve that thread. Until `begin`, nothing is saved.
    """

    def __init__(self) -> None:
        self.save: Callable[[], None] | None = None
        self.lock = threading.RLock()
        self.changing = False  # Stays set if a change is cut short, as by Ctrl-C.
        self.frozen = False
        self.unsaved = False
        self.due = 0.0
        self.failure: OSError | None = None
        self.warned = False

    def begin(self, path: Path, save: Callable[[], None]) -> None:
        """Keep the run in a file from now on."""
        self.path, self.save = path, save

    def describe_failure(self) -> str:
        """Say why the last save failed, and what is on the disk."""
        if self.path.is_file():
            return (
                f"{self.failure} The last good file is kept, without the latest work."
            )
        return f"{self.failure} There is no file of this run on the disk."

    def __enter__(self) -> None:
        while self.frozen:  # The process is about to end.
            time.sleep(1)
        with self.lock:
            self.changing = True

    def __exit__(self, kind: type | None, *_: Any) -> None:
        if kind is None:
            self.unsaved = True
            self.changing = False
            if self.save:
                self.save_if_due()
                self._warn()

    def close(self) -> None:
        """Save for the last time."""
        self.due = 0.0
        self.save_if_due()
        self.save = None
        self._warn()

    def freeze(self, last_change: Callable[[], None]) -> None:
        """From another thread, let no change begin but this one, and save."""
        self.frozen = True
        with self.lock:
            deadline = time.monotonic() + LONGEST_CHANGE
            while self.save and self.changing and time.monotonic() < deadline:
                time.sleep(0.001)
            if self.save and not self.changing:
                last_change()
                self.unsaved = True
            self.close()

    def save_if_due(self) -> None:
        """Save, if there is a whole change to save and it is time."""
        with self.lock:
            began = time.monotonic()
            if self.changing or not (self.save and self.unsaved) or began < self.due:
                return
            try:
                self.save()
                self.unsaved, self.failure, self.warned = False, None, False
            except OSError as error:
                self.failure = error
            self.due = began + max(INTERVAL, (time.monotonic() - began) / SHARE)

    def _warn(self) -> None:
        """Warn once of each spell of failures."""
        if self.failure and not self.warned:
            self.warned = True
            warn(self.describe_failure())
