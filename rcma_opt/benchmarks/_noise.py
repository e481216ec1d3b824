"""The errors that can be added to a task's values."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rcma_opt.benchmarks._tasks import Objective, Task

RELATIVE_SIGMA = 0.3
TARGET_COUNT = 21  # Under noise, the targets run from 1e2 down to 1e-2.

Values = tuple[float, float]  # These are the true value and the one that is seen.


def _rough(func: Objective, floor: float, x: np.ndarray, rng: Generator) -> Values:
    value = func(x)
    digest = hashlib.blake2b(x.tobytes(), digest_size=4).digest()
    factor = 1 + 1e-3 * (int.from_bytes(digest) / 2**31 - 1)
    return value, (1 + (value - floor)) * factor


def _float32(func: Objective, floor: float, x: np.ndarray, rng: Generator) -> Values:
    value = func(x.astype(np.float32).astype(float))
    return value, float(np.float32(value))


def _additive(func: Objective, floor: float, x: np.ndarray, rng: Generator) -> Values:
    value = func(x)
    return value, value - floor + rng.normal()


def _relative(func: Objective, floor: float, x: np.ndarray, rng: Generator) -> Values:
    value = func(x)
    factor = math.exp(RELATIVE_SIGMA * rng.normal())
    return value, (value - floor) * factor + 0.1 * rng.normal()


NOISES: dict[str, Callable[[Objective, float, np.ndarray, Generator], Values]] = {
    "rough": _rough,
    "float32": _float32,
    "additive": _additive,
    "relative": _relative,
}
RANDOM = ("additive", "relative")  # The others repeat at the same point.


def is_random(task: Task) -> bool:
    """Say whether a solver sees another value when it repeats a point."""
    return task.noise in RANDOM or task.has_own_noise


def with_noise(task: Task, noise: str) -> Task:
    """Return the task with one of `NOISES`, and with only the easier targets."""
    if not isinstance(noise, str) or noise not in NOISES:
        raise ValueError(f"noise must be one of {', '.join(NOISES)}, not {noise!r}.")
    if task.constrained or task.goals > 1:
        raise ValueError(f"noise cannot be added to {task.name}: leave out either.")
    return replace(
        task, variant=f"{task.variant}, {noise}", noise=noise, targets=TARGET_COUNT
    )
