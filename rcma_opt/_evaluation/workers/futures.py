"""Workers that are the user's own: any executor, or a Dask cluster."""

import contextlib
import math
import os
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from pathlib import Path
from typing import Any

from rcma_opt._core.warning import warn
from rcma_opt._evaluation.objective import (
    CRASHED,
    TIMED_OUT,
    Objective,
    Request,
    call_elsewhere,
)
from rcma_opt._evaluation.workers.streams import Reseeded, Streams

LARGE_BYTES = 2**16  # A larger objective goes to a cluster once, not with each point.
DASK_ATTEMPTS = 3
LONGEST_WAIT = 0.2  # Seconds. On Windows, Ctrl-C does not interrupt a wait on a queue.
EMPTY_SECONDS = 60.0  # A cluster that has no workers for longer is worth a warning.


def size_of(pool: Any) -> int | None:
    """Return the number of workers of a pool; the usual ones have no public way."""
    sizes = (getattr(pool, name, None) for name in ("_max_workers", "_processes"))
    return next((size for size in sizes if isinstance(size, int)), None)


def call_within(
    timeout: float | None, func: Callable[..., Any], request: Request
) -> Any:
    """Answer a request, or leave it behind in a thread and return `TIMED_OUT`."""
    if timeout is None:
        return func(*request)
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(func(*request))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(min(timeout, threading.TIMEOUT_MAX))
    if future.done():
        return future.result()
    from rcma_opt._evaluation.workers import reaper

    with contextlib.suppress(OSError):  # Only Linux knows the programs of a thread.
        children = Path(f"/proc/self/task/{thread.native_id}/children").read_text()
        for pid in children.split():
            reaper.end(int(pid))
    return TIMED_OUT


class Futures:
    """Gives an executor the methods of `Processes`."""

    def __init__(
        self, objective: Objective, executor: Any, timeout: float | None
    ) -> None:
        self.call = partial(call_within, timeout, Reseeded(objective))
        self.executor = executor
        self.running: dict[Any, tuple[int, Request]] = {}  # By future.
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def size(self) -> int:
        """Return the number of points to keep in flight."""
        return size_of(self.executor) or os.cpu_count() or 1

    def submit(self, ticket: int, request: Request) -> None:
        """Start to evaluate a point."""
        future = self._future(request)
        self.running[future] = ticket, request
        future.add_done_callback(self.ended.put)

    def take(self, seconds: float) -> tuple[int, Any] | None:
        """Return the next ticket to end in time, and its return or why it is `Lost`."""
        try:
            future = self.ended.get(timeout=min(max(seconds, 0), LONGEST_WAIT))
        except queue.Empty:
            return None
        return self._outcome(future, *self.running.pop(future))

    def close(self) -> None:
        """Cancel what can be cancelled, and leave the workers running."""
        for future in self.running:
            with contextlib.suppress(Exception):  # A cluster may be gone already.
                future.cancel()

    def _future(self, request: Request) -> Any:
        try:
            return self.executor.submit(self.call, request)
        except BrokenExecutor as error:  # Raised after the values that came before.
            future: Future[Any] = Future()
            future.set_exception(error)
            return future

    def _outcome(
        self, future: Any, ticket: int, request: Request
    ) -> tuple[int, Any] | None:
        return ticket, future.result()


class Cluster(Futures):
    """A Dask client, whose workers come, go and die.

    Dask blames every point that a dying worker held. So each suspect is tried again,
    one at a time, while new points are held back.
    """

    def __init__(self, objective: Objective, dask: Any, timeout: float | None) -> None:
        super().__init__(objective, getattr(dask, "_client", dask), timeout)
        self.options = getattr(dask, "_kwargs", {})  # Those of `get_executor`.
        self.objective, self.timeout = objective, timeout
        self.shipped: tuple[Any, dict[str, Any]] | None = None
        self.threads, self.counted_at = 0, -math.inf
        self.warn_at = time.monotonic() + EMPTY_SECONDS
        self.held: deque[tuple[int, Request]] = deque()  # The suspects are first.
        self.deaths: Counter[int] = Counter()  # By the ticket of each suspect.
        self.on_trial: int | None = None

    def size(self) -> int:
        """Return more than the threads, since only a queue makes a cluster grow."""
        adapts = getattr(self.executor.cluster, "_adaptive", None)
        return math.ceil(max(self._count_threads(), 1) * (2 if adapts else 1.25))

    def submit(self, ticket: int, request: Request) -> None:
        """Start to evaluate a point, unless a suspect is on trial."""
        self.held.append((ticket, request))
        self._release()

    def take(self, seconds: float) -> tuple[int, Any] | None:
        """Return the next ticket to end soon, and say so if nobody is left to work."""
        ended = super().take(seconds)
        if ended or self._count_threads():
            self.warn_at = time.monotonic() + EMPTY_SECONDS
        elif time.monotonic() > self.warn_at:
            self.warn_at = math.inf
            warn(
                f"The Dask cluster has had no workers for {EMPTY_SECONDS:.0f} s, and "
                "the run waits for one. Dask retires workers that keep dying: to keep "
                "them, raise its setting distributed.deploy.lost-worker-timeout."
            )
        return ended

    def _count_threads(self) -> int:
        if time.monotonic() > self.counted_at + 1:
            self.threads = sum(self.executor.nthreads().values())
            self.counted_at = time.monotonic()
        return self.threads

    def _release(self) -> None:
        while self.held and self.on_trial is None:
            ticket, request = self.held.popleft()
            if ticket in self.deaths:
                self.on_trial = ticket
                if not self.running:
                    # The point runs alone, so one more death proves its guilt.
                    self.deaths[ticket] = DASK_ATTEMPTS - 1
            super().submit(ticket, request)

    def _outcome(
        self, future: Any, ticket: int, request: Request
    ) -> tuple[int, Any] | None:
        from distributed import KilledWorker

        if ticket == self.on_trial:
            self.on_trial = None
        try:
            outcome = ticket, future.result()
        except KilledWorker:
            self.deaths[ticket] += 1
            if self.deaths[ticket] < DASK_ATTEMPTS:
                self.held.appendleft((ticket, request))
                self._release()
                return None
            outcome = ticket, CRASHED
        del self.deaths[ticket]
        self._release()
        return outcome

    def _future(self, request: Request) -> Any:
        self.shipped = self.shipped or self._ship()
        key = f"rcma-{uuid.uuid4().hex}"  # Dask learns the duration of a prefix.
        call = partial(_call_on_cluster, self.timeout, request)
        rest, futures = self.shipped
        return self.executor.submit(call, rest, **futures, **self.options, key=key)

    def _ship(self) -> tuple[Any, dict[str, Any]]:
        """Return the objective's parts as a task takes them, futures apart."""
        from distributed import futures_of

        *parts, args = self.objective.parts()
        parts += args
        futures = {f"_{i}": part for i, part in enumerate(parts) if futures_of(part)}
        rest = [None if f"_{i}" in futures else part for i, part in enumerate(parts)]
        packed = Streams(rest).pack()
        if len(packed) < LARGE_BYTES:
            return packed, futures
        # Unlike scattered data, a task outlives the workers that hold its result.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.executor.submit(pickle.loads, packed, pure=False), futures


def _call_on_cluster(
    timeout: float | None, request: Request, rest: Any, **resolved: Any
) -> Any:
    streams = pickle.loads(rest) if isinstance(rest, bytes) else rest
    streams.renew()
    func, jac, policy, *args = (
        resolved.get(f"_{i}", part) for i, part in enumerate(streams.cargo)
    )
    return call_within(
        timeout, partial(call_elsewhere, func, jac, policy, tuple(args)), request
    )


def is_dask(workers: Any) -> bool:
    """Recognise a `distributed.Client`, or its executor, without importing Dask."""
    client = getattr(workers, "_client", workers)
    return hasattr(client, "get_executor") and hasattr(client, "nthreads")
