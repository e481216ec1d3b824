"""Points in flight: on our own processes, any executor, or Dask."""

import itertools
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.evaluators import Deliver, Evaluator
from rcma_opt._evaluation.objective import CRASHED, Lost, Objective, Request, answer
from rcma_opt._evaluation.workers.futures import Cluster, Futures, is_dask, size_of

LOSSES_IN_A_ROW = 16  # So many mean that the fault is not in the points.
LEAST_PATIENCE = 10.0  # Seconds.


class Flight(NamedTuple):
    """A point that the workers have been given."""

    request: Request
    deliver: Callable[[Any], None]
    started: float


class Pool(Evaluator):
    """Evaluations in flight. Their values are delivered in the thread that waits.

    `workers` is a number of processes, an executor or a Dask client. A point that
    keeps killing its worker, or runs past `timeout`, is passed to `on_crash` and gets
    the value NaN.
    """

    def __init__(
        self, objective: Objective, workers: Any, timeout: float | None = None
    ) -> None:
        super().__init__(objective)
        self.given, self.timeout = workers, timeout
        self.workers: Any
        if is_dask(workers):
            self.workers = Cluster(objective, workers, timeout)
        elif isinstance(workers, int) or (timeout and _is_local(workers)):
            # We can end only processes of our own.
            self.workers = self._own_processes()
        else:
            self.workers = Futures(objective, workers, timeout)
        self.flights: dict[int, Flight] = {}  # By ticket, oldest first.
        self.tickets = itertools.count()
        self.longest = 0.0  # Seconds, among the evaluations that gave a value.
        self.arrivals = 0
        self.lost_points: set[bytes] = set()
        self.lost_tickets: set[int] = set()
        self.known_lost: deque[Callable[[Any], None]] = deque()
        self.on_crash: Callable[[Array, Lost], None] = lambda x, lost: None

    def size(self) -> int:
        """Return the number of workers, which on a Dask cluster may change."""
        return self.workers.size()

    def submit(self, request: Request, deliver: Callable[[Any], None]) -> None:
        """Start to evaluate a point."""
        if self.lost_points and request.x.tobytes() in self.lost_points:
            self.known_lost.append(deliver)  # Integer variables come back to a point.
        else:
            ticket = next(self.tickets)
            self.flights[ticket] = Flight(request, deliver, time.monotonic())
            self.workers.submit(ticket, request)

    def wait(self, timeout: float) -> bool:
        """Deal with the next evaluation to end, and say whether one did in time."""
        if self.known_lost:
            self.known_lost.popleft()(math.nan)
            return True
        deadline = time.monotonic() + timeout
        while not (ended := self._take(deadline - time.monotonic())):
            if time.monotonic() >= deadline:
                return False
        ticket, returned = ended
        (x, _), deliver, started = self.flights.pop(ticket)
        if type(returned) is Lost:
            self._count_loss(ticket, x, returned)
            deliver(math.nan)
        else:
            self.longest = max(self.longest, time.monotonic() - started)
            self.arrivals += 1
            deliver(self.objective.read_at(x, returned))
        return True

    def in_flight(self) -> int:
        """Return the evaluations that have been started and not yet delivered."""
        return len(self.flights) + len(self.known_lost)

    def patience(self) -> float:
        """Return the seconds until all the points in flight count as stragglers."""
        if self.timeout or not 0 < 10 * len(self.flights) <= self.arrivals:
            return math.inf  # The user has said how long, or too few have ended.
        latest = max(flight.started for flight in self.flights.values())
        return latest + max(4 * self.longest, LEAST_PATIENCE) - time.monotonic()

    def evaluate(
        self,
        xs: Array,
        deliver: Deliver,
        time_left: Callable[[], float],
        wanting: Collection[int] = (),
    ) -> None:
        """Deliver each value as it arrives, until all have or time is up."""
        missing = set(range(len(xs)))

        def deliver_row(row: int, value: Any) -> None:
            missing.remove(row)
            deliver(row, [value])

        for row, x in enumerate(xs):
            self.submit(Request(x, row in wanting), partial(deliver_row, row))
        while missing and (self.wait(time_left()) or time_left() > 0):
            pass

    def close(self) -> None:
        """Cancel what can be cancelled. The user's own workers are left running."""
        self.workers.close()

    def _take(self, seconds: float) -> tuple[int, Any] | None:
        """Go on with our own processes, if the user's local ones broke for good."""
        try:
            return self.workers.take(seconds)
        except BrokenExecutor as error:
            if not (isinstance(self.workers, Futures) and _is_local(self.given)):
                raise
            warn(
                f"The executor given as workers is broken for good ({error}). "
                f"The run goes on with {self.size()} new worker processes."
            )
        self.workers = self._own_processes()
        for ticket, flight in self.flights.items():
            self.workers.submit(ticket, flight.request)
        return None

    def _own_processes(self) -> Any:
        from rcma_opt._evaluation.workers.processes import Processes  # Slow to import.

        given, setup = self.given, None
        if getattr(given, "_initializer", None):
            setup = partial(given._initializer, *given._initargs)
        size = size_of(given) or given
        context = given._mp_context if isinstance(given, ProcessPoolExecutor) else None
        return Processes(
            partial(answer, self.objective), size, timeout=self.timeout, setup=setup,
            env=getattr(given, "_env", None), reseed=True,
            context=context,
            most_tasks=getattr(given, "_max_tasks_per_child", None),
        )  # fmt: skip

    def _count_loss(self, ticket: int, x: Array, lost: Lost) -> None:
        """Raise if it is the workers that fail, and not some of the points."""
        self.lost_points.add(x.tobytes())
        self.lost_tickets.add(ticket)
        # In the order of asking, since a crash arrives sooner than a value.
        row = sum(
            len([*itertools.takewhile(self.lost_tickets.__contains__, tickets)])
            for tickets in (itertools.count(ticket), itertools.count(ticket - 1, -1))
        )
        if row >= LOSSES_IN_A_ROW and not self.arrivals:
            # Once any value has arrived, a repeat of the best point decides instead.
            cure = "Run with workers=1 to see why" if lost == CRASHED else "Raise it"
            raise RuntimeError(
                f"{row} points in a row gave no value, and the last {lost.cause}. "
                f"{cure}, or check what func depends on."
            )
        self.on_crash(x, lost)


def _is_local(executor: Any) -> bool:
    """Say whether an executor is a pool of processes on this machine."""
    lokys = getattr(sys.modules.get("loky"), "ProcessPoolExecutor", ())
    return isinstance(executor, (ProcessPoolExecutor, lokys))
