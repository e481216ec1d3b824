"""What solvers are run on, and the tasks of BBOB, the paper and the user."""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt.problems import Problem

Objective = Callable[[np.ndarray], float]
Measurement = list[float]  # A mean, and its standard error.

BBOB_NAMES = tuple(f"f{number}" for number in range(1, 25))

# COCO's 51 targets, as distances above the minimum.
TARGETS = np.logspace(2, -8, 51)
# COCO's 58 targets for a front, as shortfalls from the best known hypervolume.
FRONT_TARGETS = np.r_[np.logspace(0, -5, 51), 0, -np.logspace(-5, -4, 6)]


def targets_of(count: int) -> np.ndarray:
    """Return the targets of a task that has so many."""
    return FRONT_TARGETS if count == len(FRONT_TARGETS) else TARGETS[:count]


@dataclass(frozen=True, eq=False)
class Task:
    """A function in a box, in a form that can be sent to another process."""

    name: str
    variant: str  # This tells apart tasks of the same name and dimension.
    bounds: np.ndarray  # Each variable has a row of (low, high).
    minimum: float | None
    load: Callable[[], Objective]
    targets: int = len(TARGETS)  # So many targets count, from the easiest.
    integrality: np.ndarray | None = None
    start: np.ndarray | None = None
    constrained: bool = False  # The objective has a method `constraint`, met at <= 0.
    noise: str | None = None  # This is a name in `_noise.NOISES`.
    is_users: bool = False  # Its answer matters, and it may be noisy or have changed.
    probes: Sequence[Measurement] = ()  # The values of a user's function today.
    has_own_noise: bool = False
    goals: int = 1  # With more, the objective returns an array, and has `shortfalls`.

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.bounds)


def bbob_task(name: str, dimension: int, instance: int) -> Task:
    """Return an instance of one of the functions in `BBOB_NAMES`."""
    number = BBOB_NAMES.index(name) + 1
    load = partial(_load_bbob, number, instance, dimension)
    bounds = np.tile([-5.0, 5.0], (dimension, 1))
    minimum = load().optimum.y  # type: ignore[attr-defined]
    return Task(name, f"instance {instance}", bounds, minimum, load)


def paper_task(problem: Problem) -> Task:
    """Return one of `rcma_opt.problems`, in whichever box it has."""
    bounds = np.array(problem.bounds)
    return Task(problem.name, _digest(bounds), bounds, problem.minimum, lambda: problem)


def own_task(func: Objective, bounds: np.ndarray) -> Task:
    """Return a user's function, whose minimum is unknown."""

    def objective(x: np.ndarray) -> float:
        try:
            value = np.asarray(func(np.array(x, float)))
        except Exception as error:
            point = np.asarray(x).tolist()
            error.add_note(f"The objective raised this at x = {point}.")
            raise
        if value.size != 1 or not hasattr(value.item(), "__float__"):
            raise ValueError(f"{name} must return one real number, not {value}.")
        return float(value.item())

    name = getattr(func, "__name__", type(func).__name__)
    variant = _digest(bounds, _identity(func))
    return Task(name, variant, bounds, None, lambda: objective, is_users=True)


def _identity(func: Objective) -> bytes:
    """Return what changes when a function is edited, or bound to other data."""
    identity = b""
    with contextlib.suppress(OSError, TypeError):
        identity += inspect.getsource(getattr(func, "func", func)).encode()
    with contextlib.suppress(Exception):  # Pickling can fail in any way.
        identity += pickle.dumps(func, protocol=5)
    return identity


def _load_bbob(number: int, instance: int, dimension: int) -> Objective:
    return require("ioh", "compare").get_problem(number, instance, dimension)


def _digest(bounds: np.ndarray, identity: bytes = b"") -> str:
    return hashlib.sha256(str(bounds.tolist()).encode() + identity).hexdigest()[:12]
