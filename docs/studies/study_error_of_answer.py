"""How often the truth at a noisy study's answer is within two `fun_error` of `fun`.

Each study is asked and told in batches, under the defaults. "growing" has noise that
grows with the value, "flat" is mostly noise, and "limit" has a noisy constraint too.
"""

import numpy as np

from rcma_opt import Choice, Integer, RCMAOptimizer
from studies_harness import grid, options, seeds, show

CUBE = dict.fromkeys("xyz", (0.0, 1.0))


def _bowl(params: dict) -> float:
    return 5 * sum((each - 0.3) ** 2 for each in params.values())


# Each has its space, its true value, and the deviation of the noise at a value.
STUDIES = {
    "bowl": (CUBE, _bowl, lambda value: 0.3),
    "faint": (CUBE, _bowl, lambda value: 0.003),
    "growing": (CUBE, _bowl, lambda value: 0.02 + 0.3 * value),
    "flat": (CUBE, _bowl, lambda value: 5.0),
    "limit": (CUBE, _bowl, lambda value: 0.1),
    "choice": (CUBE | {"z": Choice([0.2, 0.6, 1])}, _bowl, lambda value: 0.3),
    "small": (dict.fromkeys("xy", Integer(-1, 2)), _bowl, lambda value: 2.0),
}


def measure(noisy: str, budget: int, size: int, name: str, seed: int) -> list[float]:
    """Return whether the truth is covered, its excess in deviations, and any breach."""
    space, truth, deviation = STUDIES[name]
    random = np.random.default_rng([seed, budget, size])
    said = {"default": None, "declared": True}[noisy]
    opt = RCMAOptimizer(space, maxfev=budget, noisy=said, rng=random)
    while not opt.done:
        for trial in opt.ask_batch(min(size, budget - opt.nfev)):
            value = truth(trial.params)
            limit = [0.5 - trial.params["x"] + random.normal(0, 0.03)]
            value += random.normal(0, deviation(value))
            opt.tell(trial, value, constraints=limit if name == "limit" else None)
    result = opt.result()
    value = truth(result.params)
    is_broken = name == "limit" and result.params["x"] < 0.5
    return [
        abs(result.fun - value) <= 2 * result.fun_error,
        value,
        result.fun_error,
        is_broken,
    ]


def main(argv: list[str] | None = None) -> None:
    """Print the coverage by budget and batch, and the medians for each study."""
    parser = options(__doc__, ["default", "declared"], STUDIES, seeds=10)
    parser.add_argument("--budgets", type=int, nargs="+", default=[40, 100, 400])
    parser.add_argument("--batches", type=int, nargs="+", default=[1, 8, 20])
    args = parser.parse_args(argv)
    axes = args.solvers, args.budgets, args.batches, args.problems, seeds(args)
    covered, values, errors, broken = grid(measure, *axes, workers=args.workers)
    percent = np.vectorize("{:.0%}".format)
    for i, name in enumerate(args.solvers):
        cells = percent(covered[i].mean(axis=(2, 3)))
        show(f"Noise: {name}; batches of", args.batches, args.budgets, cells)
    columns = [
        percent(covered.mean(axis=(0, 1, 2, 4))),
        *(np.median(each, axis=(0, 1, 2, 4)).round(4) for each in (values, errors)),
        percent(broken.mean(axis=(0, 1, 2, 4))),
    ]
    header = ["Covered", "True value", "`fun_error`", "Truly infeasible"]
    show("Median", header, args.problems, np.transpose(columns))


if __name__ == "__main__":
    main()
