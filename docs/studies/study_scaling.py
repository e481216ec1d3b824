"""How own time and peak memory grow with the variables and the evaluations.

A second table sets a descent with a gradient beside L-BFGS-B, from the same guess on a
shifted Rosenbrock function. Its times are the processor's, and include the set-up.
"""

import time
import tracemalloc

import numpy as np
from scipy.optimize import minimize

from rcma_opt import rcma_minimize
from studies_harness import grid, options, seeds, show
from study_speed import own_time, size_of

SOLVERS = ["auto", "free-auto", "jac-auto", "free-jac-auto"]
SIZES = [(100, 10_000), (1000, 10_000)]
BOUNDS = {"A box": (-5, 5), "No bounds": (None, None)}
DESCENTS = ["L-BFGS-B", "jac=True", "A callable jac"]
STEPS = 5  # Evaluations for each variable. L-BFGS-B arrives after about six.


def measure(size: tuple[int, int], solver: str, seed: int) -> list[float]:
    """Return microseconds and mebibytes, from two runs, since tracing takes time."""
    seconds = own_time(size, seed, solver)
    tracemalloc.start()
    own_time(size, seed, solver)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [1e6 * seconds, peak / 2**20]


def descend(size: tuple[int, int], bounds: str, seed: int, solver: str) -> list[float]:
    """Return the own microseconds for each evaluation, and the least value."""
    n, budget = size
    generator, box = np.random.default_rng(seed), [BOUNDS[bounds]] * n
    shift = generator.uniform(-1, 1, n)
    x0, values = shift + generator.uniform(-2, 0.8, n), []
    gradient, inside = np.zeros(n), 0.0

    def value(x: np.ndarray) -> float:
        nonlocal gradient, inside
        start, x = time.process_time(), x - shift
        valley, offset, gradient = x[1:] - x[:-1] ** 2, x[:-1] - 1, np.zeros(n)
        gradient[1:] = 200 * valley
        gradient[:-1] += 2 * offset - 400 * valley * x[:-1]
        values.append(100 * valley.dot(valley) + offset.dot(offset))
        inside += time.process_time() - start
        return values[-1]

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        return value(x), gradient

    start = time.process_time()
    if solver == "L-BFGS-B":
        limits = {"maxfun": budget, "maxiter": budget, "ftol": 0, "gtol": 0}
        minimize(both, x0, method=solver, jac=True, bounds=box, options=limits)
    else:
        func, jac = (
            (both, True) if solver == "jac=True" else (value, lambda _: gradient)
        )
        rcma_minimize(func, box, x0=x0, jac=jac, maxfev=budget, rng=seed)
    seconds = time.process_time() - start - inside
    return [1e6 * seconds / len(values), min(values[:budget])]


def show_descents(sizes: list[tuple[int, int]], draws: range) -> None:
    """Print the medians of the time, of its ratio to L-BFGS-B's, and of the value."""
    sizes = [(n, min(budget, STEPS * n)) for n, budget in sizes]
    grid(descend, sizes[:1], BOUNDS, [0], DESCENTS, workers=1)  # Imports are not timed.
    times, values = grid(descend, sizes, BOUNDS, draws, DESCENTS, workers=1)
    medians = np.median([times, times / times[..., :1], values], axis=-2)
    cells = np.vectorize("{:.0f} us, x{:.2f}, f = {:.3g}".format)(*medians)
    rows = [f"{n:,}-D over {most:,}: {each}" for n, most in sizes for each in BOUNDS]
    show("With a gradient", DESCENTS, rows, cells.reshape(len(rows), -1))


def main(argv: list[str] | None = None) -> None:
    """Print both tables."""
    parser = options(__doc__, SOLVERS, seeds=1)
    parser.set_defaults(workers=1)
    parser.add_argument("--sizes", type=size_of, nargs="+", default=SIZES)
    args = parser.parse_args(argv)
    costs = grid(measure, args.sizes, args.solvers, seeds(args), workers=args.workers)
    cells = np.vectorize("{:.1f} us, {:.1f} MiB".format)(*np.median(costs, axis=-1))
    rows = [f"{n:,}-D over {budget:,}" for n, budget in args.sizes]
    show("Own time and memory", args.solvers, rows, cells)
    show_descents(args.sizes, seeds(args))


if __name__ == "__main__":
    main()
