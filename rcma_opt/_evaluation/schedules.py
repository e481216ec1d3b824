"""The orders in which trials are asked, evaluated and told."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcma_opt._evaluation import outage, serial
from rcma_opt._evaluation.errors import blame
from rcma_opt._evaluation.evaluators import Vectorized
from rcma_opt._evaluation.objective import scalar
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.workers.pool import Pool


class Schedule:
    """An order in which to run trials."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.ledger = runner.ledger

    def advance(self, pause: bool) -> str | None:
        """Make some progress, and to `pause`, at most to the end of an iteration.

        Return a reason to stop that the engine cannot see, if there is one.
        """
        raise NotImplementedError

    def flush(self) -> None:
        """Tell the trials that have been started, as far as is possible."""

    def trials_allowed(self) -> float:
        """Return how many more trials the limits, or else the polish, have room for."""
        runner, engine = self.runner, self.runner.engine
        if engine.search_reason() is None:
            return engine.limits.trials_left(self.ledger.told, self.ledger.nfev)
        polishing = sum(trial.polishes for trial in self.ledger.pending.values())
        return min(runner.evaluations_left(), engine.polish_points() + polishing)


class Serial(Schedule):
    """One trial at a time, when there is nothing to do between two of them."""

    def advance(self, pause: bool) -> None:
        """Run in a loop that is compiled."""
        runner, objective = self.runner, self.runner.evaluator.objective
        func, args, takes_floats = (
            objective.func,
            objective.args,
            objective.read is scalar,
        )

        def close(id: int, value: Any) -> None:
            if runner.close(id, runner.outcome_of(value)).cost == math.inf:
                outage.check(runner)

        def tell(id: int, returned: Any) -> None:
            close(id, objective.read_at(self.ledger.pending[id].x, returned))

        if objective.errors:  # The objective's own methods then apply the error policy.
            return serial.iterate(self.runner.engine, objective, (), tell, False, pause)

        def tell_plainly(id: int, returned: Any) -> None:
            close(id, objective.read(returned))

        try:
            serial.iterate(
                self.runner.engine, func, args, tell_plainly, takes_floats, pause
            )
        except Exception as error:
            for trial in self.ledger.pending.values():  # There is one at most.
                blame(error, trial.x)
            raise


class Batches(Schedule):
    """A batch at a time, told in the order asked, so that timing cannot move a run."""

    def __init__(self, runner: Runner, size: Callable[[], int]) -> None:
        super().__init__(runner)
        self.size = size  # It follows a cluster's, unless the user has fixed it.
        self.batch: deque[int] = deque()

    def advance(self, pause: bool) -> None:
        """Run as much of a batch as the limits allow; the rest stays pending."""
        runner = self.runner
        with runner.saver:
            self.batch = deque(self._next_batch())
        ids = runner.screen(list(self.batch))

        def deliver(row: int, values: list[Any]) -> None:
            with runner.saver:
                for id, value in zip(ids[row:], values, strict=False):
                    runner.receive(id, value)
                if isinstance(runner.evaluator, Vectorized):
                    runner.count_call(ids)
                while (
                    self.batch
                    and self.ledger.pending[self.batch[0]].outcome is not None
                ):
                    runner.tell(self.batch.popleft())

        if ids:
            trials = [self.ledger.pending[id] for id in ids]
            wanting = {row for row, trial in enumerate(trials) if trial.wants_jac}
            xs = np.array([trial.x for trial in trials])
            runner.evaluator.evaluate(xs, deliver, runner.time_left, wanting)
        self.flush()

    def _next_batch(self) -> list[int]:
        engine, size = self.runner.engine, self.size()
        count = math.ceil(min(size, self.trials_allowed()))
        if engine.search_reason() is not None:
            ids = [id for id, trial in self.ledger.pending.items() if trial.polishes]
            return ids[:count] or [engine.ask().id for _ in range(count)]
        if not self.ledger.pending:
            for _ in range(size):
                engine.ask()
        if count >= len(self.ledger.pending):
            return list(self.ledger.pending)
        # Those that have been evaluated come first, or they might never be counted.
        ids = sorted(
            self.ledger.pending, key=lambda id: self.ledger.pending[id].outcome is None
        )
        return sorted(ids[:count])

    def flush(self) -> None:
        """Tell those trials of the batch whose outcome is known."""
        batch, self.batch = self.batch, deque()
        if batch:
            with self.runner.saver:
                for id in batch:
                    if self.ledger.pending[id].outcome is not None:
                        self.runner.tell(id)
        self.runner.show_progress()


class Columns(Batches):
    """Batches for a vectorized function, with nothing else to do between two."""

    def advance(self, pause: bool) -> None:
        """Run whole batches in a loop that is compiled."""
        runner, engine, nit = self.runner, self.runner.engine, self.ledger.nit
        evaluator: Any = runner.evaluator
        while self.ledger.nit == nit:
            size = self.size()
            if (
                self.ledger.pending
                or engine.search_reason()
                or self.trials_allowed() < size
            ):
                return super().advance(pause)
            serial.run_batch(engine, size, evaluator.values, runner.close)
            runner.record.calls += 1
            outage.check(runner)


class Singles(Batches):
    """Batches of one in this thread, without the cost of keeping a batch."""

    def __init__(self, runner: Runner) -> None:
        super().__init__(runner, lambda: 1)

    def advance(self, pause: bool) -> None:
        """Run until the search ends or an iteration does."""
        runner, engine, saver = self.runner, self.runner.engine, self.runner.saver
        if self.ledger.pending or engine.search_reason() is not None:
            return super().advance(pause)
        objective, constraints, nit = (
            runner.evaluator.objective,
            runner.constraints,
            self.ledger.nit,
        )
        while self.ledger.nit == nit and engine.search_reason() is None:
            with saver:
                trial = engine.ask()
            id, x = trial.id, trial.x
            values = constraints.values(trial.x[None])[0] if constraints else None
            refusal = None if values is None else runner.refusal(id, values)
            value = (
                math.nan
                if refusal
                else objective.read_at(x, objective(x, trial.wants_jac))
            )
            with saver:
                runner.close(id, refusal or runner.receive(id, value), not refusal)
            runner.show_progress()
            outage.check(runner)


class Asynchronous(Schedule):
    """A steady number of trials in flight, each told as its value arrives."""

    def __init__(self, runner: Runner, pool: Pool, size: int | None) -> None:
        super().__init__(runner)
        self.pool = pool
        self.size = size
        # A checkpoint may have left trials pending.
        self.unfinished = deque(self.ledger.pending)

    def advance(self, pause: bool) -> str | None:
        """Tell a value that has arrived, or start a trial, or else wait."""
        runner, pool, engine = self.runner, self.pool, self.runner.engine
        if pool.wait(0):
            return None
        flying = pool.in_flight()
        if engine.search_reason() is None:
            room = self.trials_allowed() > flying
        else:
            ready = self.unfinished or engine.polish_points()
            room = bool(ready) and runner.evaluations_left() > flying
        if not room:
            if self._wait_patiently() or runner.time_left() <= 0:
                return None
            if runner.evaluations_left() <= flying:
                return "maxfev"
            reason = engine.search_reason()
            runner.limits.halted = (
                reason or "maxiter"
            )  # Polish need not wait for stragglers.
            return reason
        if flying < (self.size or pool.size()):
            self._launch()
        else:  # The wait is short, since a cluster may grow meanwhile.
            pool.wait(min(runner.time_left(), 1.0))
        return None

    def flush(self) -> None:
        """Wait for the trials in flight, but not for stragglers or past `maxtime`."""
        while self.pool.in_flight() and self._wait_patiently():
            pass

    def _wait_patiently(self) -> bool:
        return self.pool.wait(min(self.pool.patience(), self.runner.time_left()))

    def _launch(self) -> None:
        runner, engine = self.runner, self.runner.engine
        with runner.saver:
            id = self.unfinished.popleft() if self.unfinished else engine.ask().id
        if runner.screen([id]):
            self.pool.submit(runner.request(id), partial(self._tell, id))
        else:
            self._tell(id, None)

    def _tell(self, id: int, value: Any) -> None:
        with self.runner.saver:
            if value is not None:
                self.runner.receive(id, value)
            self.runner.tell(id)
        self.runner.show_progress()
