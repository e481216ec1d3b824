"""The percentage of a suite's targets that each solver reaches.

"float32" and "rough" are BBOB with an error that repeats, and have 21 targets from 1e2
to 1e-2. The others have COCO's 51. CEC has one instance of each function.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt.benchmarks._noise import with_noise
from rcma_opt.benchmarks._problems import SUITES, find_task
from rcma_opt.benchmarks._tasks import BBOB_NAMES, Task, bbob_task
from studies_harness import options
from studies_scoring import add_size, report


class Targets(NamedTuple):
    """A suite's problems, and its usual budgets and peers."""

    names: Sequence[str]
    task: Callable[[str, int, int], Task]
    budgets: list[int]
    peers: list[str]


def _inexact(kind: str) -> Targets:
    return Targets(BBOB_NAMES, partial(_inexact_task, kind), [30, 100], ["pycma-lq"])


def _inexact_task(kind: str, name: str, dimension: int, instance: int) -> Task:
    return with_noise(bbob_task(name, dimension, instance), kind)


def _cec(year: int, numbers: Sequence[int]) -> Targets:
    names = [f"f{number}" for number in numbers]
    return Targets(names, partial(_cec_task, year), [10_000], ["arrde", "l-srtde"])


def _cec_task(year: int, name: str, dimension: int, seed: int) -> Task:
    functions = getattr(require("minionpy", "studies"), f"CEC{year}Functions")
    batch = functions(int(name[1:]), dimension)

    def objective(x: np.ndarray) -> float:
        return batch([x.tolist()])[0]

    return Task(name, "", np.array(batch.bounds), batch.f_opt, lambda: objective)


TARGETS = {
    "bbob": Targets(BBOB_NAMES, find_task, [100, 1000], ["pycma-bipop"]),
    "float32": _inexact("float32"),
    "rough": _inexact("rough"),
    "mixint": Targets(
        SUITES["bbob-mixint"],
        find_task,
        [100, 1000],
        ["pycma", "differential_evolution"],
    ),
    "cec2017": _cec(2017, [1, *range(3, 31)]),  # The competition withdrew f2.
    "cec2022": _cec(2022, range(1, 13)),
}


def main(argv: list[str] | None = None) -> None:
    """Print the scores."""
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--suite", choices=TARGETS, default="bbob")
    suite = TARGETS[chooser.parse_known_args(argv)[0].suite]
    parser = options(__doc__, ["auto", *suite.peers], suite.names, seeds=3)
    parser.add_argument("--suite", choices=TARGETS, default="bbob")
    add_size(parser, suite.budgets)
    args = parser.parse_args(argv)
    report(args.suite, args, tasks=suite.task)


if __name__ == "__main__":
    main()
