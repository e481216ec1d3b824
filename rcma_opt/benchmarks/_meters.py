"""What stands between a solver and a task: it counts, times, records and stops."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from rcma_opt.benchmarks._noise import NOISES
from rcma_opt.benchmarks._probes import agree, measurement
from rcma_opt.benchmarks._results import Trace, checkpoint
from rcma_opt.benchmarks._tasks import Measurement, Task, targets_of

FEWEST_REPEATS = 30  # An answer on a noisy function is measured at least so often.


class Stop(BaseException):
    """Ends a run. It is no `Exception`, so that a solver does not catch it."""


class Meter:
    """Traces the lowest value of a task, until the budget is spent or it is solved."""

    def __init__(self, task: Task, budget: int, stop_when_solved: bool) -> None:
        self.evaluations = 0
        self.seconds = 0.0
        self.trace: Trace = []
        self.recommended: np.ndarray | None = None
        self.extras: dict[str, float] = {}
        self._task = task
        self._objective: Any = task.load()
        self._budget = budget
        self._minimum = task.minimum if stop_when_solved else None
        self._best = math.inf
        self._checkpoint = 0
        self._points: list[np.ndarray] = []  # Each step of the trace has its point.

    def evaluate(self, x: np.ndarray) -> float:
        """Return the value that the solver sees."""
        value = self._spend(self._objective, x)
        if value < self._best and value != -math.inf:
            self._best = value
            self._record(value, x)
        return value

    def recommend(self, x: np.ndarray) -> None:
        """Take the solver's answer so far, in place of the point that looked best."""
        self.recommended = np.array(x, float)

    def close(self) -> None:
        """End the trace with the true value of the solver's answer, if it gave one."""
        if self.recommended is not None:
            self._minimum = None
            self._record(self._true_value(self.recommended), self.recommended)

    def answer(self) -> np.ndarray | None:
        """Return the point at which the trace ends."""
        return self._points[-1] if self._points else None

    def discount_luck(self) -> None:
        """Evaluate a user's function again, since a lowest value may be a lucky one.

        If it is known to be noisy, the trace gets fresh values, and ends with a mean.
        Otherwise a repeat that gives another value is reported in `extras`.
        """
        last, answer = self.trace[-1], self._points[-1]
        if self._task.has_own_noise:
            for step, x in zip(self.trace[:-1], self._points, strict=False):
                step[1] = self.measure(x, 1)[0]
            count = max(self._budget // 4, FEWEST_REPEATS)
            last[1], self.extras["best_error"] = self.measure(answer, count)
            return
        again = self.measure(answer, 1)
        if again[0] < math.inf and not agree([last[1], 0], again, self._task.probes):
            self.extras["repeat"] = again[0]

    def measure(self, x: np.ndarray, count: int) -> Measurement:
        """Return the mean of so many values, which count towards no budget."""
        return measurement(self._true_value(x) for _ in range(count))

    def _true_value(self, x: np.ndarray) -> float:
        return self._objective(x)

    def _spend(self, simulate: Callable[[np.ndarray], Any], x: np.ndarray) -> Any:
        if self.evaluations == self._budget:
            raise Stop
        self.evaluations += 1
        start = perf_counter()
        try:
            outcome = simulate(x)
        except Exception as error:
            raise Stop from error
        self.seconds += perf_counter() - start
        return outcome

    def _record(self, value: float, x: np.ndarray | None = None) -> None:
        if self.evaluations > self._checkpoint:
            self._checkpoint = checkpoint(self.evaluations, self._task.dimension)
        else:
            self.trace.pop()
        self._points[len(self.trace) :] = [] if x is None else [np.array(x, float)]
        self.trace.append([self.evaluations, value])
        last_target = targets_of(self._task.targets)[-1]
        if self._minimum is not None and value - self._minimum <= last_target:
            raise Stop


class NoisyMeter(Meter):
    """Adds the task's noise, and traces the true value of what looked best."""

    def __init__(
        self, task: Task, budget: int, stop_when_solved: bool, rng: np.random.Generator
    ) -> None:
        super().__init__(task, budget, stop_when_solved)
        noise, floor = NOISES[str(task.noise)], task.minimum or 0.0
        self._observe = lambda x: noise(self._objective, floor, x, rng)

    def evaluate(self, x: np.ndarray) -> float:
        """Return the value with its noise."""
        value, seen = self._spend(self._observe, np.asarray(x, float))
        if seen < self._best and seen != -math.inf:
            self._best = seen
            self._record(value, x)
        return seen

    def _true_value(self, x: np.ndarray) -> float:
        return self._observe(x)[0]


class FrontMeter(Meter):
    """Traces what all the evaluated points lack of the best hypervolume."""

    def __init__(self, task: Task, budget: int) -> None:
        super().__init__(task, budget, stop_when_solved=False)
        self._xs = bytearray()

    def evaluate(self, x: np.ndarray) -> Any:
        """Return the value of each goal."""
        values = self._spend(self._objective, x)
        self._xs += np.asarray(x, float).tobytes()
        return values

    def close(self) -> None:
        """Build the trace, which COCO can give only once all the points are known."""
        xs = np.frombuffer(self._xs).reshape(-1, self._task.dimension)
        for count, shortfall in self._objective.shortfalls(xs).tolist():
            self.evaluations = int(count)
            self._record(shortfall)
        self.evaluations = len(xs)


class ConstrainedMeter(Meter):
    """Counts each distinct point once: one simulation gives all that is asked of it.

    As in COCO, it traces the value, or the minimum if that is higher, plus the sum of
    the violations.
    """

    def __init__(self, task: Task, budget: int, stop_when_solved: bool) -> None:
        super().__init__(task, budget, stop_when_solved)
        self._known: dict[bytes, tuple[float, np.ndarray]] = {}

    def evaluate(self, x: np.ndarray) -> float:
        """Return the objective's value."""
        return self._outcome(x)[0]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        """Return the constraints' values, which are met at zero or below."""
        return self._outcome(x)[1].copy()

    def _outcome(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        key = np.asarray(x, float).tobytes()
        if key not in self._known:
            value, constraints, merit = self._spend(self._simulate, x)
            self._known[key] = value, constraints
            if merit < self._best:
                self._best = merit
                self._record(merit)
        return self._known[key]

    def _simulate(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        value, constraints = self._objective(x), self._objective.constraint(x)
        floor = -math.inf if self._task.minimum is None else self._task.minimum
        violation = np.maximum(constraints, 0).sum()
        return value, constraints, float(max(value, floor) + violation)
