"""Runs the user's program on trial after trial, and loses none that has finished."""

import contextlib
import difflib
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._cli.campaign.numbers import last_printed
from rcma_opt._cli.campaign.sheet import text_of
from rcma_opt._evaluation.workers import reaper
from rcma_opt._run.table import params_of

POLL = 0.005  # Seconds.
TAIL = 10**6  # The bytes at the end of its output in which a program's value is sought.
HOPELESS = 12  # Failures in a row, with no success before them, that end a run.
_FIELD = re.compile(r"\{([^{}]+)\}")


@dataclass
class Job:
    """A trial's program."""

    id: int
    process: subprocess.Popen[bytes]
    deadline: float


class Running:
    """One `rcma run`. Any number of them, and of other commands, may share a file.

    A trial's output is kept in a folder beside the file. So is its value, which is
    written there at once, since the file may be locked for a while. A lock there tells
    other runs that the trial is no orphan.
    """

    def __init__(
        self, path: Path, command: list[str], workers: int, timeout: float
    ) -> None:
        self.path, self.command = path, command
        self.workers, self.timeout = workers, timeout
        self.folder = path.with_name(f"{path.name}.output")
        self.jobs: list[Job] = []
        self.locks: dict[int, filelock.BaseFileLock] = {}
        self.failures = 0
        self.reaper: Any = None

    def run(self) -> RCMAOptimizer:
        """Go on until the campaign is done, and return it."""
        self._check_command(RCMAOptimizer.load(self.path)._run.problem.columns())
        self.folder.mkdir(exist_ok=True)
        self.reaper = reaper.start()
        for name in {"SIGTERM", "SIGHUP"} & vars(signal).keys():
            if signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(getattr(signal, name), signal.default_int_handler)
        try:
            while True:
                optimizer = self._exchange(asks=True)
                if not self.jobs:
                    return optimizer
                while not self._collect():
                    time.sleep(POLL)
        finally:
            self._stop()

    def _check_command(self, names: list[str]) -> None:
        fields = [field for word in self.command for field in _FIELD.findall(word)]
        for field in {*fields} - {*names, "id"}:
            for near in difflib.get_close_matches(field.lower(), names, 1, 0.75):
                raise ValueError(
                    f"The command has {{{field}}}, which is no variable: write "
                    f"{{{near}}}."
                )
        if not {*fields} & {*names}:
            raise ValueError(
                f"The command uses no variable: put in {{{names[0]}}}, for example."
            )
        if not _FIELD.search(self.command[0]) and not shutil.which(self.command[0]):
            raise ValueError(
                f"{self.command[0]} is not a program that can be run. Give its path, "
                "and each argument as a word of its own, since there is no shell."
            )

    def _exchange(self, asks: bool) -> RCMAOptimizer:
        """Tell the values that have come, and start the programs of new trials."""
        with RCMAOptimizer.open(self.path) as optimizer:
            orphans, pending = (
                self._take_stock(optimizer),
                optimizer._run.ledger.pending,
            )
            left = optimizer._run.engine.limits.maxfev - optimizer._run.ledger.nfev
            ids = orphans[: self.workers - len(self.jobs)] * asks
            while (
                asks
                and len(self.jobs) + len(ids) < self.workers
                and len(pending) < left
            ):
                if optimizer.done or self.failures >= HOPELESS:
                    break
                ids.append(optimizer.ask().id)
                self._claim(ids[-1])
                self._file(ids[-1], "value").unlink(missing_ok=True)
                self._file(ids[-1], "out").write_bytes(b"")
        for id in self.locks.keys() - {*ids, *(job.id for job in self.jobs)}:
            self._release(id, is_closed=id not in pending)
        for id in ids:
            self._launch(id, params_of(optimizer._run, pending[id].x, every=True))
        return optimizer

    def _take_stock(self, optimizer: RCMAOptimizer) -> list[int]:
        """Tell each value on the disk, and return the trials that a run has left."""
        orphans, running = [], {job.id for job in self.jobs}
        for id in [*optimizer._run.ledger.pending]:
            if (
                id in running
                or not self._file(id, "out").exists()
                or not self._claim(id)
            ):
                continue
            if not self._file(id, "value").exists():
                orphans.append(id)
                continue
            value, _, cause = self._file(id, "value").read_text("utf-8").partition(" ")
            optimizer.tell(id, float(value))
            best, told = optimizer._run.engine.incumbent, optimizer._run.ledger.nfev
            self.failures = 0 if best.is_answer() else self.failures + 1
            most = optimizer._run.engine.limits.maxfev
            count = f"{told}/{most:.0f}" if most < math.inf else told
            outcome = (
                f"failed: {cause}; see {self._file(id, 'err')}" if cause else value
            )
            print(
                f"[{count}] trial {id}: {outcome} (best {best.value():.6g})",
                file=sys.stderr,
            )
        return orphans

    def _claim(self, id: int) -> bool:
        if id not in self.locks:
            lock = filelock.FileLock(self._file(id, "lock"), timeout=0)
            with contextlib.suppress(filelock.Timeout):
                lock.acquire()
                self.locks[id] = lock
        return id in self.locks

    def _release(self, id: int, is_closed: bool) -> None:
        self.locks.pop(id).release()
        for suffix in ("lock", "value") if is_closed else ():
            self._file(id, suffix).unlink(missing_ok=True)

    def _launch(self, id: int, params: dict[str, Any]) -> None:
        texts = {name: text_of(value) for name, value in params.items()} | {
            "id": str(id)
        }
        words = [
            _FIELD.sub(lambda field: texts.get(field[1], field[0]), word)
            for word in self.command
        ]
        # The new process reports itself, since this one may be killed before it can.
        report = (
            None
            if sys.platform == "win32"
            else lambda: self._inform_reaper(os.getpid())
        )
        with (
            self._file(id, "out").open("wb") as out,
            self._file(id, "err").open("wb") as err,
        ):
            try:
                process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=out, stderr=err,
                    start_new_session=True, preexec_fn=report,
                )  # fmt: skip
                self.jobs.append(Job(id, process, time.monotonic() + self.timeout))
            except KeyboardInterrupt:  # The program may run, and not yet be a job.
                reaper.end_children()
                raise
        self._inform_reaper()

    def _collect(self) -> bool:
        """Write down the values of the programs that have ended, and say if any has."""
        now = time.monotonic()
        ended = [
            job
            for job in self.jobs
            if job.process.poll() is not None or now > job.deadline
        ]
        for job in ended:
            code = job.process.returncode
            reaper.end(job.process.pid)  # It may have left programs of its own.
            job.process.wait()
            draft = self._file(job.id, "draft")
            draft.write_text(self._outcome(job.id, code), "utf-8")
            os.replace(draft, self._file(job.id, "value"))
            self.jobs.remove(job)
            self._inform_reaper()
        return bool(ended)

    def _outcome(self, id: int, code: int | None) -> str:
        """Return the value as text, followed by the cause if the trial has failed."""
        if code is None:
            return f"nan it ran past the timeout of {self.timeout:g} s"
        if code:
            return f"nan it ended with exit code {code}"
        with self._file(id, "out").open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - TAIL, 0))
            output = file.read().replace(b"\0", b"").decode(errors="replace")
        try:
            value = last_printed(output)
        except ValueError as error:
            return f"nan {error}"
        return repr(value) if math.isfinite(value) else f"nan it printed {value}"

    def _stop(self) -> None:
        """Keep what has finished, and end the rest, whose trials stay pending."""
        try:
            self._collect()
        finally:
            for job in self.jobs:
                reaper.end(job.process.pid)
                job.process.wait()
            self.jobs = []
            self._inform_reaper()
            self.reaper.communicate()
        if self.locks:
            self._exchange(asks=False)

    def _inform_reaper(self, *others: int) -> None:
        pids = " ".join(map(str, [*(job.process.pid for job in self.jobs), *others]))
        with contextlib.suppress(OSError):
            self.reaper.stdin.write(f"{pids}\n".encode())

    def _file(self, id: int, suffix: str) -> Path:
        return self.folder / f"{id}.{suffix}"
