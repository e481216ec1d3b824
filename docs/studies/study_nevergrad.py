"""Duels inside nevergrad, on the unbounded functions of its yabbob plan.

The first solver meets each of the others on the same function. The recommendation
with the lower true loss wins, and a tie counts half. For heavy noise, pass
`--noise 10 --budgets 400 3000 --solvers RCMA TBPSA NGOpt NoisyOnePlusOne`.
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


def measure(
    noise: float, budget: int, name: str, n: int, seed: int, problem: str
) -> float:
    """Return the true loss of a recommendation. Even seeds rotate the function."""
    importlib.import_module("rcma_opt.nevergrad")
    functions = require("nevergrad.functions", "compare")
    np.random.seed([seed, n, FUNCTIONS.index(problem)])  # noqa: NPY002
    function = functions.ArtificialFunction(
        problem, n, rotation=seed % 2 == 0, noise_level=noise
    )
    function(np.zeros(n))  # It draws its shift at the first call.
    registry = require("nevergrad", "compare").optimizers.registry
    optimizer = registry[name](function.parametrization, budget=budget)
    return function.evaluation_function(optimizer.minimize(function))


def main(argv: list[str] | None = None) -> None:
    """Print the percentage of duels won at each budget."""
    parser = options(__doc__, ["RCMA", "NGOpt", "CMA", "OnePlusOne"], FUNCTIONS, 2)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[2, 10, 50])
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 200, 800])
    parser.add_argument("--noise", type=float, default=0.0, help="the noise_level")
    args = parser.parse_args(argv)
    axes = args.solvers, args.dimensions, seeds(args), args.problems
    for budget in args.budgets:
        losses = partial(measure, args.noise, budget)
        ours, *others = grid(losses, *axes, workers=args.workers)
        wins = 50 + 50 * np.sign(np.array(others) - ours)
        cells = np.column_stack([wins.mean(axis=(2, 3)), wins.mean(axis=(1, 2, 3))])
        columns = [*(f"{n}-D" for n in args.dimensions), "All"]
        show(f"Budget {budget}, against", columns, args.solvers[1:], cells)
        if args.per_problem:
            show("Against all", columns[:-1], args.problems, wins.mean(axis=(0, 2)).T)


if __name__ == "__main__":
    main()
