"""Repeated values of a user's function, which show its noise, and any change to it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rcma_opt.benchmarks._tasks import Measurement, Task

POINTS = 6
NOISY_REPEATS = 5
# Means that differ by fewer standard errors are not told apart. Probes are allowed
# more, since an error from a few repeats may be far too small.
ERRORS, PROBE_ERRORS = 4, 8
ROUNDING = 1e-12


def probe(task: Task) -> list[Measurement]:
    """Measure the function at points that depend on its bounds alone."""
    objective, (low, high) = task.load(), task.bounds.T
    points = np.random.default_rng(0).uniform(low, high, (POINTS, task.dimension))
    rounds: list[list[float]] = []
    for count in 2, NOISY_REPEATS:
        rounds += [[*map(objective, points)] for _ in range(count - len(rounds))]
        probes = [*map(measurement, zip(*rounds, strict=True))]
        if not _shows_noise(probes):
            break
    return probes


def with_probes(task: Task, probes: list[Measurement]) -> Task:
    """Return the task with its probes, and as a noisy one if they show that."""
    task = replace(task, probes=probes)
    return with_own_noise(task) if _shows_noise(probes) else task


def with_own_noise(task: Task) -> Task:
    """Return the task as one whose answers must be measured by repeats."""
    return replace(task, variant=f"{task.variant}, noisy", has_own_noise=True)


def measurement(values: Iterable[float]) -> Measurement:
    """Return the mean of the finite values, or infinity, and its standard error."""
    finite = np.array([*filter(math.isfinite, values)])
    if len(finite) < 2:
        return [float(finite.min(initial=math.inf)), 0.0]
    # Offsets keep the mean of equal values exact, and `hypot` cannot overflow.
    offsets = finite - finite[0]
    spread = math.hypot(*(offsets - offsets.mean()))
    error = spread / math.sqrt(len(finite) * (len(finite) - 1))
    return [float(finite[0] + offsets.mean()), error]


def agree(
    then: Measurement,
    now: Measurement,
    probes: Sequence[Measurement],
    errors: float = ERRORS,
) -> bool:
    """Say whether noise and rounding explain how two measurements differ.

    Terms may cancel at a minimum, so the smallest probe counts as a size to round.
    """
    if math.isinf(then[0]) or math.isinf(now[0]):
        return then[0] == now[0]
    sizes = [abs(mean) for mean, _ in probes if math.isfinite(mean)]
    rounding = ROUNDING * max(abs(then[0]), min(sizes, default=0.0))
    return abs(then[0] - now[0]) <= rounding + errors * math.hypot(then[1], now[1])


def _shows_noise(probes: list[Measurement]) -> bool:
    return any(error > ROUNDING * abs(mean) for mean, error in probes)
