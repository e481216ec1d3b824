"""Duels inside nevergrad, on the unbounded functions of its yabbob plan.

The first solver meets each of the others on the same function. The recommendation
with the lower loss wins, and a tie counts half.
"""

import importlib
from functools import partial

import numpy as np

from rcma_opt._core.extras import require
from studies_harness import grid, options, seeds, show

FUNCTIONS = [
    "sphere",
    "cigar",
    "ellipsoid",
    "rosenbrock",
    "rastrigin",
    "griewank",
    "ackley",
    "hm",
    "deceptivemultimodal",
]


def measure(budget: int, name: str, n: int, seed: int, problem: str) -> float:
    """Return the loss of a recommendation. Even seeds rotate the function."""
    importlib.import_module("rcma_opt.nevergrad")
    functions = require("nevergrad.functions", "compare")
    np.random.seed([seed, n, FUNCTIONS.index(problem)])  # noqa: NPY002
    function = functions.ArtificialFunction(problem, n, rotation=seed % 2 == 0)
    function(np.zeros(n))  # It draws its shift at the first call.
    registry = require("nevergrad", "compare").optimizers.registry
    optimizer = registry[name](function.parametrization, budget=budget)
    return function(optimizer.minimize(function).value)


def main(argv: list[str] | None = None) -> None:
    """Print the percentage of duels won at each budget."""
    parser = options(__doc__, ["RCMA", "NGOpt", "CMA", "OnePlusOne"], FUNCTIONS, 2)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[2, 10, 50])
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 200, 800])
    args = parser.parse_args(argv)
    axes = args.solvers, args.dimensions, seeds(args), args.problems
    for budget in args.budgets:
        ours, *others = grid(partial(measure, budget), *axes, workers=args.workers)
        wins = 50 + 50 * np.sign(np.array(others) - ours)
        cells = np.column_stack([wins.mean(axis=(2, 3)), wins.mean(axis=(1, 2, 3))])
        columns = [*(f"{n}-D" for n in args.dimensions), "All"]
        show(f"Budget {budget}, against", columns, args.solvers[1:], cells)
        if args.per_problem:
            show("Against all", columns[:-1], args.problems, wins.mean(axis=(0, 2)).T)


if __name__ == "__main__":
    main()
