"""COCO's suites with constraints, with integers and with two objectives."""

import contextlib
import functools
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt.benchmarks._tasks import FRONT_TARGETS, TARGETS, Task

COCO_SUITES = {
    "bbob-constrained": tuple(f"constrained-f{number}" for number in range(1, 55)),
    "bbob-mixint": tuple(f"mixint-f{number}" for number in range(1, 25)),
    "bbob-biobj": tuple(f"biobj-f{number}" for number in range(1, 56)),
}
FRONT_INSTANCES = 10  # COCO has reference fronts for so many.
COCO_NAMES = tuple(name for names in COCO_SUITES.values() for name in names)


def coco_task(name: str, dimension: int, instance: int) -> Task:
    """Return an instance of one of the functions in `COCO_NAMES`."""
    kind, _, number = name.partition("-f")
    if kind == "biobj":
        return _front_task(name, int(number), dimension, instance)
    load = functools.partial(_load, f"bbob-{kind}", int(number), dimension, instance)
    problem = load()
    constrained = problem.number_of_constraints > 0
    integers = np.arange(dimension) < problem.number_of_integer_variables
    return Task(
        name,
        f"instance {instance}",
        np.column_stack([problem.lower_bounds, problem.upper_bounds]),
        _minimum(problem),
        load,
        targets=41 if constrained else len(TARGETS),
        integrality=integers if integers.any() else None,
        start=problem.initial_solution if constrained else None,
        constrained=constrained,
    )


class Biobjective:
    """Two of BBOB's functions at once."""

    def __init__(self, number: int, dimension: int, instance: int) -> None:
        self._load = functools.partial(_load, "bbob-biobj", number, dimension, instance)
        self._problem = self._load()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.array(self._problem(x))

    def shortfalls(self, xs: np.ndarray) -> np.ndarray:
        """Return COCO's indicator of all the points so far, as rows ``count, value``.

        COCO gives it away only by writing it to the working folder.
        """
        cocoex = require("cocoex", "compare")
        level = cocoex.log_level("error")
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            observer = cocoex.Observer("bbob-biobj", "log_nondominated: none")
            with self._load().observe_with(observer) as problem:
                for x in xs:
                    problem(x)
            cocoex.log_level(level)
            (path,) = Path().rglob("*_hyp.dat")
            return np.loadtxt(path, comments="%", usecols=(0, 1), ndmin=2)


def _front_task(name: str, number: int, dimension: int, seed: int) -> Task:
    instance = (seed - 1) % FRONT_INSTANCES + 1
    load: Any = functools.partial(Biobjective, number, dimension, instance)
    load()  # Loading now reports a wrong dimension before any run starts.
    bounds, targets = np.tile([-5.0, 5.0], (dimension, 1)), len(FRONT_TARGETS)
    return Task(name, f"instance {instance}", bounds, 0.0, load, targets, goals=2)


def _load(name: str, number: int, dimension: int, instance: int) -> Any:
    suite = _suite(name, instance)
    if dimension not in suite.dimensions:
        raise ValueError(
            f"dimension must be one of {suite.dimensions} for {name}, not {dimension}."
        )
    return suite.get_problem_by_function_dimension_instance(number, dimension, instance)


@functools.cache  # A suite must outlive its problems.
def _suite(name: str, instance: int) -> Any:
    return require("cocoex", "compare").Suite(name, f"instances: {instance}", "")


def _minimum(problem: Any) -> float:
    # COCO gives away the optimum only by writing it to the working folder.
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        return float(problem(np.loadtxt("._bbob_problem_best_parameter.txt")))
