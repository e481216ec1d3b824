"""Worker processes that take closures, die one at a time, and are never left behind."""

import contextlib
import ctypes
import gc
import io
import itertools
import math
import mmap
import multiprocessing
import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import loky
import numpy as np
from loky.backend.process import LokyProcess

from rcma_opt._evaluation.objective import CRASHED, TIMED_OUT, Request
from rcma_opt._evaluation.workers import inheritance, reaper, worker

ATTEMPTS = 3
CHUNK_SECONDS = 0.01  # Quick items are sent together, up to this much work.
LONGEST_CHUNK = 512
INSPECTION_SECONDS = 0.1  # So often do we look for a worker that is dead or overdue.
# Windows waits for at most 63 handles at once, and Python may add one of its own.
MOST_PIPES = 62 if sys.platform == "win32" else sys.maxsize


@dataclass
class _Task:
    ticket: int
    item: Any
    deaths: int = 0


@dataclass
class _Worker:
    process: Any
    pipe: Any
    board: Any  # The values of its chunk so far, or NaN, in memory that a fork shares.
    ready: bool = False
    chunk: deque[_Task] = field(default_factory=deque)
    answered: int = 0  # The tasks that have left its chunk.
    tasks: int = 0  # This counts all the tasks that it has been sent.
    since: float = 0.0  # It began its present task at this time.


class WorkerTraceback(Exception):
    """Shows where in a worker an exception was raised."""


class Processes:
    """Calls `func` on points or numbers in `size` processes, while `take` waits.

    A worker answers each item of a chunk as it ends, on its board or else by message,
    so a death or a hang is laid to the right one. The usual pools break as a whole.

    `env` is set before a worker loads anything. With `reseed`, no worker repeats the
    random numbers of another. `setup`, `context` and `most_tasks` are the
    `initializer`, `mp_context` and `max_tasks_per_child` of a user's executor.
    """

    def __init__(
        self,
        func: Callable[[Any], Any],
        size: int,
        *,
        timeout: float | None = None,
        setup: Callable[[], Any] | None = None,
        threads: int | None = None,
        env: dict[str, str] | None = None,
        reseed: bool = False,
        context: Any = None,
        most_tasks: int | None = None,
    ) -> None:
        if multiprocessing.current_process().daemon:
            raise RuntimeError(
                "timeout and workers need new processes, which a worker of "
                "multiprocessing.Pool may not start. Use a "
                "concurrent.futures.ProcessPoolExecutor in place of that pool, or pass "
                "a ThreadPoolExecutor as workers here."
            )
        self.capacity, self.timeout = size, timeout or math.inf
        self.most_tasks = most_tasks or sys.maxsize
        self.env, self.reseed, self.starts = env or {}, reseed, 0
        share = max(loky.cpu_count() // size, 1)
        self.threads = threads or worker.threads_in(self.env) or share
        method = context.get_start_method() if context else None
        self.forks = method in (None, "fork") and not env and inheritance.can_fork()
        # A lock reaches a new process only as its argument, in the lock's own context.
        self.inherited = None if _pickles(setup) else setup
        self.job = func, None if self.inherited else setup
        self.forks |= method == "fork" and bool(self.inherited)
        self.context = None if method == "fork" else context
        if getattr(sys, "frozen", False):  # Only this way heeds `freeze_support`.
            self.context = self.context or multiprocessing.get_context("spawn")
        self.guarded = inheritance.has_main_guard()
        self.modules = [] if self.forks else inheritance.users_modules(func)
        packed = self._pack()  # Even for a fork, so that what runs here runs anywhere.
        self.packed = b"" if self.forks else packed
        self.workers: dict[Any, _Worker] = {}  # By pipe.
        self.waiting: deque[_Task] = deque()
        self.readable: list[Any] = []
        self.ended: deque[tuple[int, Any]] = deque()
        self.pace = CHUNK_SECONDS  # The seconds of a slow one among the recent tasks.
        self.inspected = -math.inf
        self.failed_starts = 0
        self.reaper: Any = None

    def size(self) -> int:
        """Return the number of workers."""
        return self.capacity

    def submit(self, ticket: int, item: Any) -> None:
        """Queue an item."""
        self.waiting.append(_Task(ticket, item))

    def take(self, seconds: float) -> tuple[int, Any] | None:
        """Return the next ticket to end in time, and its return or why it is `Lost`."""
        deadline = time.monotonic() + seconds
        while not self.ended:
            if self.waiting:
                self._dispatch()
            if not self.readable:
                left = deadline - time.monotonic()
                self.readable = _readable(
                    [*self.workers], min(left, INSPECTION_SECONDS)
                )
                self._inspect()
                if not (self.readable or self.ended or left > 0):
                    return None
            if self.readable:
                self._receive(self.workers[self.readable.pop()])
        ticket, outcome = self.ended.popleft()
        if ticket < 0:
            # An error is raised in its turn, so that the values before it are not lost.
            raise outcome[0] from WorkerTraceback(f"\n{outcome[1]}")
        return ticket, outcome

    def close(self) -> None:
        """Kill the workers and their programs, and wait until the workers are gone."""
        for each in [*self.workers.values()]:
            self._end(each)
        if self.reaper:
            self.reaper.kill()
            self.reaper.communicate()
            self.reaper = None

    def _pack(self) -> bytes:
        try:
            if self.inherited and self.context:  # Both must see the same globals.
                return pickle.dumps(self.job)
            return inheritance.pack(self.job, self.modules)
        except Exception as error:
            if self.forks or self.guarded:  # Names in the script will do, as in SciPy.
                with contextlib.suppress(Exception):
                    return pickle.dumps(self.job)
            error.add_note(
                "func and args must be picklable to reach worker processes. If they "
                "cannot be, pass a concurrent.futures.ThreadPoolExecutor as workers."
            )
            raise

    def _dispatch(self) -> None:
        for each in [*self.workers.values()]:
            is_spent = each.tasks >= self.most_tasks and not each.chunk
            if is_spent and each.pipe not in self.readable:
                self._end(each)
        free = [each for each in self.workers.values() if not each.chunk]
        wanted = min(len(self.waiting) - len(free), self.capacity - len(self.workers))
        if wanted > 0 and self.forks:
            _flush_files()
        for _ in range(wanted):
            self._start()
        free.sort(key=lambda each: not each.ready)  # A share is left for a late one.
        for served, each in enumerate(free):
            if each.ready and self.waiting and each.tasks < self.most_tasks:
                share = math.ceil(len(self.waiting) / (len(free) - served))
                count = max(min(share, int(CHUNK_SECONDS / self.pace)), 1)
                count = min(count, self.most_tasks - each.tasks)
                each.tasks += count
                each.chunk.extend(self.waiting.popleft() for _ in range(count))
                each.board[: each.answered], each.answered = math.nan, 0
                self._send(each, _packed([task.item for task in each.chunk]))
                each.since = time.monotonic()

    def _send(self, to: _Worker, message: bytes) -> None:
        with contextlib.suppress(ConnectionError):  # Its death is noticed on reading.
            to.pipe.send_bytes(message)

    def _receive(self, sender: _Worker) -> None:
        try:
            message = sender.pipe.recv_bytes()
        except (EOFError, OSError):
            return self._bury(sender)
        kind, contents = pickle.loads(message)
        if kind == worker.RETURNED:
            place, value = contents
            self._answer(
                sender, [*sender.board[sender.answered : place].tolist(), value]
            )
        elif kind == worker.RAISED:
            self._read_board(sender)
            self.ended.append((-1, contents))
        elif kind == worker.STARTED:
            self._send(sender, self.packed)
        elif kind == worker.LOADED:
            changed = inheritance.differences(contents, self.guarded)
            self._send(sender, pickle.dumps(changed))
        else:
            sender.ready, self.failed_starts = True, 0

    def _read_board(self, sender: _Worker) -> None:
        values = sender.board[sender.answered :].tolist()
        if values := [*itertools.takewhile(lambda value: value == value, values)]:
            self._answer(sender, values)

    def _answer(self, sender: _Worker, values: list[Any]) -> None:
        self.ended.extend((sender.chunk.popleft().ticket, value) for value in values)
        sender.answered += len(values)
        began, sender.since = sender.since, time.monotonic()
        pace = (sender.since - began) / len(values)
        self.pace = max(pace, 0.8 * self.pace, CHUNK_SECONDS / LONGEST_CHUNK)

    def _inspect(self) -> None:
        if (now := time.monotonic()) < self.inspected + INSPECTION_SECONDS:
            return
        self.inspected = now
        for each in [*self.workers.values()]:
            if each.pipe in self.readable:
                continue
            self._read_board(each)
            if not each.process.is_alive():  # Its children may hold the pipe open.
                self._bury(each)
            elif each.chunk and now > each.since + self.timeout:
                self.ended.append((each.chunk.popleft().ticket, TIMED_OUT))
                self._end(each)

    def _bury(self, dead: _Worker) -> None:
        self._read_board(dead)
        if dead.chunk:
            dead.chunk[0].deaths += 1
            if dead.chunk[0].deaths == ATTEMPTS:
                self.ended.append((dead.chunk.popleft().ticket, CRASHED))
        self._end(dead)
        self.failed_starts += not dead.ready
        if self.failed_starts >= ATTEMPTS * self.capacity:
            raise RuntimeError(
                "The worker processes die as they start, with exit code "
                f"{dead.process.exitcode}. Their own messages may say why."
            )

    def _start(self) -> None:
        if not (self.reaper or getattr(sys, "frozen", False)):
            # A frozen application has no interpreter with which to run the reaper.
            self.reaper = reaper.start()
        # A lone worker goes on with the user's seeds, as a serial run does.
        reseed = self.reseed and (self.capacity > 1 or self.starts > 0)
        self.starts += 1
        ours, theirs = multiprocessing.Pipe()
        board = np.frombuffer(mmap.mmap(-1, 8 * LONGEST_CHUNK))
        board[:] = math.nan
        arguments = theirs, self.modules, self.threads, reseed, self.inherited
        if self.forks:
            inherited = [
                ours,
                *self.workers,
                *([self.reaper.stdin] if self.reaper else []),
            ]
            job = self.job[0], self.job[1] or self.inherited
            process = multiprocessing.get_context("fork").Process(
                target=worker.forked,
                args=(theirs, job, self.threads, reseed, inherited, board),
            )
        elif self.context:
            process = self.context.Process(target=worker.spawned, args=arguments)
        else:
            process = LokyProcess(
                target=worker.spawned,
                args=arguments,
                init_main_module=self.guarded,
                env=worker.thread_limits(self.threads) | self.env,
            )
        with theirs, warnings.catch_warnings():
            # The only threads since `can_fork` are ours, which a worker does not need.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            process.start()
        self.workers[ours] = _Worker(process, ours, board)
        self._inform_reaper()

    def _end(self, doomed: _Worker) -> None:
        reaper.end(doomed.process.pid)
        doomed.process.join()
        del self.workers[doomed.pipe]
        doomed.pipe.close()
        self.waiting.extendleft(reversed(doomed.chunk))
        self._inform_reaper()

    def _inform_reaper(self) -> None:
        if self.reaper:
            reaper.inform(
                self.reaper, (each.process.pid for each in self.workers.values())
            )


def _pickles(value: Any) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


def _packed(items: list[Any]) -> bytes:
    """Pickle points that want no derivative as one array, which is far quicker."""
    if all(type(item) is Request and not item.wants_jac for item in items):
        return pickle.dumps(np.array([item.x for item in items]))
    return pickle.dumps(items)


def _readable(pipes: list[Any], seconds: float) -> list[Any]:
    """Wait for any of the pipes, or if they are too many, look at each group."""
    if len(pipes) <= MOST_PIPES:
        return wait(pipes, seconds)
    groups = (pipes[i : i + MOST_PIPES] for i in range(0, len(pipes), MOST_PIPES))
    ready = [pipe for group in groups for pipe in wait(group, 0)]
    return ready or wait(pipes[:MOST_PIPES], min(seconds, CHUNK_SECONDS))


def _flush_files() -> None:
    """Empty every buffer, which each fork would otherwise write once more."""
    ctypes.CDLL(None).fflush(None)
    for each in gc.get_objects():
        if type(each) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with contextlib.suppress(OSError, ValueError):
                each.flush()
