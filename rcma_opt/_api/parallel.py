"""What `workers`, `vectorized`, `updating` and `batch_size` mean together."""

import math
import numbers
from functools import partial
from typing import Any

from rcma_opt._core.checks import real, whole
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.evaluators import Evaluator, Mapped, Vectorized
from rcma_opt._evaluation.objective import Objective, scalar
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.schedules import (
    Asynchronous,
    Batches,
    Columns,
    Schedule,
    Serial,
    Singles,
)
from rcma_opt._evaluation.workers.pool import Pool
from rcma_opt._problem.options import DEFAULT_MAXITER

TRIALS_PER_WORKER = 2  # In a batch, so that a quick evaluation leaves no worker idle.
# A batch grows by one trial after so many: on workers, and in this process.
TOLD_PER_TRIAL, TOLD_PER_SERIAL_TRIAL = 200, 1000
LARGEST_GROWN_BATCH = 32  # Beyond this, a batch's messages cost little for each point.
MOST_WORKERS = 4096
LARGEST_BATCH = 1_000_000
MOST_NUMBERS = 50_000_000  # This limits the points of a batch times their variables.


def evaluator_of(
    objective: Objective, workers: Any, vectorized: bool, timeout: Any
) -> Evaluator:
    """Return the way to call the objective. No worker is started yet."""
    if timeout is not None:
        if not (timeout := real("timeout", timeout)) > 0:
            raise ValueError(
                f"timeout must be above 0 seconds, or None, not {timeout}."
            )
        timeout = timeout if timeout < math.inf else None
    if isinstance(workers, numbers.Real):
        workers = whole("workers", workers)
        if workers == 1 and vectorized and timeout:
            raise ValueError(
                "timeout is for each point, and a vectorized call has many: leave out "
                "either timeout or vectorized."
            )
        if workers == 1 and not timeout:
            return Vectorized(objective) if vectorized else Evaluator(objective)
        if workers == -1:
            import loky  # It knows the limits of a container.

            workers = loky.cpu_count()
        if workers > MOST_WORKERS:
            raise ValueError(
                f"workers must be at most {MOST_WORKERS} processes, not {workers:,}: "
                "for more than one machine, pass a Dask Client."
            )
        if workers < 1:
            raise RuntimeError(
                f"workers must be at least 1, or -1 for every core, not {workers}."
            )
    elif not (callable(workers) or hasattr(workers, "submit")):
        raise TypeError(
            "workers must be an integer, a map-like callable, a "
            f"concurrent.futures.Executor or a Dask Client, not {workers!r}."
        )
    elif callable(workers) and timeout:
        raise ValueError(
            "timeout cannot end an evaluation inside a map: as workers, pass an "
            "integer, a concurrent.futures.Executor or a Dask Client."
        )
    if vectorized:
        _overridden("workers", "vectorized=True is ignored")
    if callable(workers):
        return Mapped(objective, workers)
    return Pool(objective, workers, timeout)


def schedule_of(
    runner: Runner, updating: Any, batch_size: Any, plain: bool, serial: bool
) -> Schedule:
    """Return the order of the run; a `plain` one does nothing between evaluations."""
    if updating not in ("immediate", "deferred", "async"):
        raise ValueError(
            f"updating must be 'immediate', 'deferred' or 'async', not {updating!r}."
        )
    largest = min(LARGEST_BATCH, MOST_NUMBERS // len(runner.engine.space.low))
    size = None if batch_size is None else whole("batch_size", batch_size, 1)
    if size and size > largest:
        raise ValueError(f"batch_size must be at most {largest:,}, not {size:,}.")
    evaluator = runner.evaluator
    if updating == "async" and isinstance(evaluator, Pool):
        return Asynchronous(runner, evaluator, size)
    if updating == "async" and isinstance(evaluator, Mapped):
        raise ValueError(
            "updating='async' cannot work through a map: as workers, pass an integer, "
            "a concurrent.futures.Executor or a Dask Client."
        )
    if size is None and updating != "deferred":
        if type(evaluator) is Evaluator:
            return Serial(runner) if plain else Singles(runner)
        if serial and isinstance(evaluator, Pool):
            # A serial run has a pool only for the sake of its timeout.
            return Batches(runner, lambda: 1)
        keyword = "vectorized" if isinstance(evaluator, Vectorized) else "workers"
        _overridden(keyword, f"updating={updating!r} becomes 'deferred'")
    if size is None and not serial and evaluator.size():
        return Batches(runner, partial(_default_batch, runner))
    fixed = size or runner.limits.iteration_size
    if fixed > largest:
        raise ValueError(
            f"popsize gives batches of {fixed:,} points, and {largest:,} is the most: "
            "lower popsize, or pass a batch_size."
        )
    # A user who lowers `maxiter` may be counting calls, which are SciPy's generations.
    is_ours = size is None and serial and runner.limits.maxiter >= DEFAULT_MAXITER
    is_ours = is_ours and not runner.engine.context.follows_paper
    sizes = partial(_serial_batch, runner) if is_ours else lambda: fixed
    is_plain = plain and evaluator.objective.read is scalar
    return (Columns if is_plain and type(evaluator) is Vectorized else Batches)(
        runner, sizes
    )


def _serial_batch(runner: Runner) -> int:
    """Begin with one gradient's worth, and grow up to a generation.

    A descent takes one step in each batch, however large, and the rest go to others.
    """
    least = 2 + 2 * runner.engine.space.box.dimension
    return min(
        least + runner.ledger.told // TOLD_PER_SERIAL_TRIAL,
        runner.limits.iteration_size,
    )


def _default_batch(runner: Runner) -> int:
    """Follow the workers, and grow in a run so long that its points must be quick."""
    workers = runner.evaluator.size() or 1
    if runner.engine.context.traits.jac:  # A descent takes one step in each batch.
        return workers
    grown = min(runner.ledger.told // TOLD_PER_TRIAL, LARGEST_GROWN_BATCH)
    return max(TRIALS_PER_WORKER * workers, grown)


def _overridden(keyword: str, effect: str) -> None:
    # It begins as SciPy's does, so that filters written for that one still apply.
    warn(f"differential_evolution: the '{keyword}' keyword is set, so {effect}.")
