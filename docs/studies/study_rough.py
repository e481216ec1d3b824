"""BBOB's 21 targets from 1e2 to 1e-2, when values have an error that repeats."""

from dataclasses import replace
from functools import partial

from rcma_opt.benchmarks._noise import TARGET_COUNT, with_noise
from rcma_opt.benchmarks._tasks import BBOB_NAMES, Task, bbob_task
from studies_harness import options
from studies_scoring import add_size, report

KINDS = ["exact", "float32", "rough"]


def task(kind: str, name: str, dimension: int, instance: int) -> Task:
    """Return a BBOB function with one of the `KINDS` of value."""
    exact = bbob_task(name, dimension, instance)
    if kind == "exact":
        return replace(exact, targets=TARGET_COUNT)
    return with_noise(exact, kind)


def main(argv: list[str] | None = None) -> None:
    """Print the scores with each kind of value."""
    parser = options(__doc__, ["auto", "expensive", "pycma-lq", "cobyqa"], BBOB_NAMES)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    add_size(parser, [30, 100])
    args = parser.parse_args(argv)
    for kind in args.kinds:
        report(kind.capitalize(), args, tasks=partial(task, kind))


if __name__ == "__main__":
    main()
