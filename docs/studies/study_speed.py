"""Own time for each evaluation, set-up included, beside `differential_evolution`'s.

Every solver calls the same Python objective, and runs in turn in this process. With
`ask-` before a strategy's name, it runs by ask and tell; with `free-`, it has no
bounds; and with `jac-`, it has the gradient.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, rosen_der

import rcma_opt
from rcma_opt._core.extras import require
from rcma_opt.benchmarks._tasks import Objective
from studies_harness import grid, minimizer, options, seeds, show, strategy
from studies_scoring import MINION, minion

SOLVERS = ["auto", "ask-auto", "xhc", "ask-xhc", "jso", "sade"]


class _PygmoProblem:
    def __init__(self, func: Objective, bounds: Any) -> None:
        self.fitness = lambda x: (func(x),)
        self.get_bounds = lambda: tuple(np.transpose(bounds))


def _solve(
    name: str, func: Objective, jac: Callable, bounds: Any, budget: int, seed: int
) -> None:
    if name == "differential_evolution":
        generations = max(budget // (15 * len(bounds)) - 1, 1)
        differential_evolution(
            func, bounds, maxiter=generations, tol=0, rng=seed, polish=False
        )
    elif name in MINION:
        minion(name, func, bounds, budget, np.random.default_rng(seed))
    elif name == "sade":
        pygmo, size = require("pygmo", "studies"), 50
        sade = pygmo.sade(max(budget // size - 1, 1), ftol=0, xtol=0, seed=seed)
        population = pygmo.population(_PygmoProblem(func, bounds), size, seed=seed)
        pygmo.algorithm(sade).evolve(population)
    elif name.startswith("ask-"):
        optimizer = rcma_opt.RCMAOptimizer(
            bounds, strategy(name.removeprefix("ask-")), maxfev=budget, tol=0, rng=seed
        )
        while not optimizer.done:
            trial = optimizer.ask()
            optimizer.tell(trial, func(trial.x))
    else:
        *given, name = name.split("-")
        box = [(None, None)] * len(bounds) if "free" in given else bounds
        limits = {"maxiter": budget, "maxfev": budget, "tol": 0}
        minimizer(name)(
            func, box, jac=jac if "jac" in given else None, rng=seed, **limits
        )


def own_time(size: tuple[int, int], seed: int, solver: str) -> float:
    """Return the wall seconds for each evaluation, less those of the objective."""
    n, budget = size
    calls, inside = 0, 0.0

    def rosenbrock(x: np.ndarray) -> float:
        nonlocal calls, inside
        start = time.perf_counter()
        calls += 1
        valley, offset = x[1:] - x[:-1] ** 2, x[:-1] - 1
        value = 100 * valley.dot(valley) + offset.dot(offset)
        inside += time.perf_counter() - start
        return value

    def gradient(x: np.ndarray) -> np.ndarray:
        nonlocal inside
        start = time.perf_counter()
        slopes = rosen_der(x)
        inside += time.perf_counter() - start
        return slopes

    start = time.perf_counter()
    _solve(solver, rosenbrock, gradient, [(-5.0, 5.0)] * n, budget, seed)
    return (time.perf_counter() - start - inside) / calls


def size_of(text: str) -> tuple[int, int]:
    """Read variables and evaluations from text such as ``25x50000`` or ``3x1e6``."""
    n, budget = text.split("x")
    return int(n), int(float(budget))


def main(argv: list[str] | None = None) -> None:
    """Print the median time, and the median of its ratio to SciPy's."""
    parser = options(__doc__, SOLVERS)
    parser.set_defaults(workers=1)
    parser.add_argument(
        "--sizes", type=size_of, nargs="+", default=[(25, 50_000), (3, 5000)]
    )
    args = parser.parse_args(argv)
    solvers = ["differential_evolution", *args.solvers]
    grid(own_time, [(3, 200)], [0], solvers, workers=1)  # Imports are not timed.
    times = grid(own_time, args.sizes, seeds(args), solvers, workers=1)
    own, ratios = np.median(times, 1), np.median(times[..., :1] / times, 1)
    cells = np.vectorize("{:.1f} us, 1/{:.1f}".format)(1e6 * own, ratios)
    header = [f"{n}-D over {budget:,}" for n, budget in args.sizes]
    show("Compiled" if rcma_opt.compiled else "Interpreted", header, solvers, cells.T)


if __name__ == "__main__":
    main()
