"""Workers on a simulated clock. Each asks for a trial as soon as it has told one."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from rcma_opt import RCMAOptimizer
from rcma_opt.benchmarks._tasks import Objective
from studies_harness import strategy

SIGMA = 0.7  # Of the logarithm of a run time.


def completions(workers: int, seed: int) -> Iterator[tuple[float, int]]:
    """Yield the time and the worker of each result, in order."""
    rng = np.random.default_rng(seed)
    busy = sorted((rng.lognormal(0, SIGMA), worker) for worker in range(workers))
    while True:
        now, worker = busy[0]
        yield heapq.heapreplace(busy, (now + rng.lognormal(0, SIGMA), worker))


def simulate(
    name: str,
    workers: int,
    seed: int,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: np.random.Generator,
) -> None:
    """Minimise with `workers` trials always in flight."""
    optimizer = RCMAOptimizer(bounds, strategy(name), rng=rng, maxfev=budget, tol=0)
    trials = [optimizer.ask() for _ in range(workers)]
    for _, worker in itertools.islice(completions(workers, seed), budget):
        optimizer.tell(trials[worker], func(trials[worker].x))
        trials[worker] = optimizer.ask()
