"""Assignments, switches and thresholds: how often a default run reaches the optimum.

Each seed draws a problem. `milp` proves the optimum of those with linear costs. That of
"subset" comes from trying every subset, and that of "thresholds" from a recursion.
"""

import itertools
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

from rcma_opt import Choice
from studies_harness import grid, minimizer, options, seeds, show


def proved(costs, constraints, integrality=1, high=1) -> float:
    """Return the least cost of a linear program with integers."""
    return milp(
        costs, constraints=constraints, integrality=integrality,
        bounds=Bounds(0, high), options={"mip_rel_gap": 0},
    ).fun  # fmt: skip


def assignment(n: int, rng: np.random.Generator) -> tuple[dict, float]:
    """Give each job a worker, and no two the same."""
    hours = rng.integers(1, 50, (n, n))
    sums = np.r_[np.kron(np.eye(n), np.ones(n)), np.tile(np.eye(n), n)]
    return {
        "func": lambda p: hours[range(n), [*p.values()]].sum(),
        "bounds": {f"job{i}": Choice(range(n)) for i in range(n)},
        "constraints": NonlinearConstraint(lambda p: len({*p.values()}), n, n),
    }, proved(hours.ravel(), LinearConstraint(sums, 1, 1))


def units(n: int, rng: np.random.Generator) -> tuple[dict, float]:
    """Meet a demand with units that are off, or on within a range and at a fee."""
    low = rng.uniform(10, 55, n)
    high, price = low + rng.uniform(20, 55, n), rng.uniform(4, 6.5, n)
    fee, on = high * rng.uniform(1, 3, n), rng.permutation(n) < n // 2
    demand = on @ rng.uniform(low, high)
    linear = [
        LinearConstraint(np.c_[-np.diag(low), np.eye(n)], 0, np.inf),
        LinearConstraint(np.c_[-np.diag(high), np.eye(n)], -np.inf, 0),
        LinearConstraint(np.repeat([0, 1], n), demand, demand),
    ]
    switches = np.arange(2 * n) < n
    return {
        "func": lambda x: x[:n] @ (fee + price * x[n:]),
        "bounds": [(0, 1)] * n + [*zip(low, high, strict=True)],
        "integrality": switches,
        "constraints": NonlinearConstraint(lambda x: x[:n] @ x[n:], demand, demand),
    }, proved(np.r_[fee, price], linear, switches, np.r_[np.ones(n), high])


def subset(n: int, rng: np.random.Generator) -> tuple[dict, float]:
    """Fit a linear model in which at most three coefficients are not zero."""
    terms = rng.normal(size=(3 * n, n)) + rng.normal(size=(3 * n, 1))
    y, subsets = terms @ rng.normal(size=n), itertools.combinations(range(n), 3)
    return {
        "func": lambda x: ((terms @ x - y) ** 2).sum(),
        "bounds": [(-9, 11)] * n,
        "constraints": NonlinearConstraint(np.count_nonzero, 0, 3),
    }, min(np.linalg.lstsq(terms[:, each], y)[1][0] for each in subsets)


def thresholds(n: int, rng: np.random.Generator) -> tuple[dict, float]:
    """Cut scores into grades, with the fewest errors."""
    grades = rng.integers(n + 1, size=100 * n)
    scores, errors = rng.normal(grades, 0.7), np.zeros(n + 1)
    for grade in grades[scores.argsort()]:
        errors = np.minimum.accumulate(errors) + (np.arange(n + 1) != grade)
    return {
        "func": lambda cuts: (cuts.searchsorted(scores) != grades).sum(),
        "bounds": [(-2, n + 2)] * n,
        "constraints": LinearConstraint(np.diff(np.eye(n), axis=0), 0, np.inf),
    }, errors.min()


PROBLEMS = {
    f"{draw.__name__}-{n}": partial(draw, n)
    for draw in (assignment, units, subset, thresholds)
    for n in (6, 8, 10)
}


def measure(solver: str, seed: int, name: str) -> list[float]:
    """Return 100 if a run has succeeded at the optimum or else 0, and its calls."""
    arguments, optimum = PROBLEMS[name](np.random.default_rng(seed))
    result = minimizer(solver)(**arguments, rng=seed)
    return [100 * (result.success and result.fun < optimum * (1 + 1e-6)), result.nfev]


def main(argv: list[str] | None = None) -> None:
    """Print the percentage of right runs, and their mean calls."""
    args = options(__doc__, ["auto"], PROBLEMS, seeds=10).parse_args(argv)
    axes = args.solvers, seeds(args), args.problems
    right, calls = grid(measure, *axes, workers=args.workers).mean(axis=2)
    cells = [
        [f"{share:.0f} ({count:,.0f})" for share, count in zip(*row, strict=True)]
        for row in zip(right.T, calls.T, strict=True)
    ]
    show("Percent right (mean calls)", args.solvers, args.problems, cells)


if __name__ == "__main__":
    main()
