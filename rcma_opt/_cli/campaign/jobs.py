"""The programs that are running, of which none outlives the run."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from rcma_opt._checkpoint import atomic
from rcma_opt._evaluation.workers import reaper

POLL = 0.005  # Seconds.
GRACE = 5.0  # Seconds between SIGTERM and SIGKILL.
# A scheduler may signal a program before us. One that catches SIGTERM may then end as
# if all were well, so its end waits for some seconds to settle. Beyond an allowance,
# such waits take only a share of the programs' time.
SETTLING, ALLOWANCE, WAITING_SHARE = 2.0, 10.0, 0.1
KEPT = 5 * 10**6  # The last bytes of each of a program's two streams.
STOPS = [
    each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")
]


@dataclass(eq=False)
class Job:
    """A program, whose streams go to the files `stem`.out and `stem`.err."""

    stem: Path
    process: subprocess.Popen[bytes]
    began: float
    deadline: float
    #: When its end can be trusted.
    settled: float = math.inf
    #: Whether it has been seen to catch SIGTERM, and when to look again.
    traps: bool = False
    next_look: float = 0.0
    #: Its processes, once they have been asked to end.
    family: list[Any] = field(default_factory=list)
    is_overdue: bool = False

    def was_stopped(self) -> bool:
        """Say whether someone else has ended it, or the program of its shell."""
        codes = [code for each in STOPS for code in (-each, 128 + each)]
        return not self.is_overdue and self.process.returncode in codes


class Jobs:
    """Starts programs and watches them, and takes note of signals meanwhile.

    Attributes
    ----------
    signals : set
        The signals that have arrived. They take effect between the steps of a run.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout, self.allowance = timeout, ALLOWANCE
        self.running: list[Job] = []
        self.signals: set[int] = set()

    def __enter__(self) -> Self:
        self.reaper = reaper.start()
        self.handlers = {
            each: signal.signal(each, self._note)
            for each in STOPS
            # An ignored signal stays so, as under nohup.
            if signal.getsignal(each) != signal.SIG_IGN
        }
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for job in self.running:
                job.deadline = job.deadline if job.is_overdue else 0.0
            while self.running:
                self.poll()
                time.sleep(POLL)
        finally:
            self.reaper.communicate()  # It kills any that are left.
            for each, handler in self.handlers.items():
                signal.signal(each, handler)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT and number in self.signals:
            raise KeyboardInterrupt
        self.signals.add(number)

    def is_evicted(self) -> bool:
        """Say whether the programs may have been signalled too, as by a scheduler."""
        return bool(self.signals - {signal.SIGINT})

    def start(self, stem: Path, words: list[str], folder: Path | None) -> Job:
        """Start a program, without a shell and apart from the terminal."""
        # The new process reports itself, since this one may be killed before it can.
        report = None if sys.platform == "win32" else lambda: self._inform(os.getpid())
        with (
            stem.with_suffix(".out").open("wb") as out,
            stem.with_suffix(".err").open("wb") as err,
        ):
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=folder,
                start_new_session=True, preexec_fn=report,
            )  # fmt: skip
        now = time.monotonic()
        self.running.append(Job(stem, process, now, now + self.timeout))
        self._inform()
        return self.running[-1]

    def poll(self) -> list[Job]:
        """Return the jobs that have ended since the last call."""
        ended = [job for job in self.running if self._has_ended(job)]
        for job in ended:
            reaper.end(job.process.pid)  # It may have left programs of its own.
            for process in filter(reaper.is_alive, job.family):
                reaper.end(process.pid)
            job.process.wait()
            now = time.monotonic()
            self.allowance += WAITING_SHARE * (now - job.began)
            wait = min(SETTLING, self.allowance) * (job.traps and not job.is_overdue)
            job.settled, self.allowance = now + wait, self.allowance - wait
            self.running.remove(job)
            self._inform()
            for path in map(job.stem.with_suffix, [".out", ".err"]):
                if path.stat().st_size > KEPT:
                    atomic.replace(path, [_tail(path, KEPT).partition(b"\n")[2]])
        return ended

    def _has_ended(self, job: Job) -> bool:
        if (now := time.monotonic()) > job.next_look and not job.traps:
            job.traps = _catches_sigterm(job.process.pid)
            job.next_look = now + min((now - job.began) / 10, SETTLING)
        has_exited = job.process.poll() is not None
        if job.is_overdue:
            return now > job.deadline or not any(map(reaper.is_alive, job.family))
        if not has_exited and now > job.deadline:
            job.is_overdue, job.deadline = True, now + GRACE
            job.family = reaper.terminate(job.process.pid)
        return has_exited

    def _inform(self, *others: int) -> None:
        reaper.inform(
            self.reaper, [*(job.process.pid for job in self.running), *others]
        )


def _catches_sigterm(pid: int) -> bool:
    """Say whether a process catches SIGTERM. Only Linux shows that."""
    with contextlib.suppress(OSError, IndexError):
        mask = Path(f"/proc/{pid}/status").read_bytes().split(b"SigCgt:")[1].split()[0]
        return bool(int(mask, 16) >> (signal.SIGTERM - 1) & 1)
    return False


def printed_to(path: Path, most: int = KEPT) -> str:
    """Return the end of a program's stream."""
    return _tail(path, most).replace(b"\0", b"").decode("utf-8-sig", "replace")


def _tail(path: Path, most: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - most, 0))
        return file.read(most)
