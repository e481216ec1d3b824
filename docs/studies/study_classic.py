"""Default calls, with only `func` and `bounds`, on opfunu's classic test functions.

A function is moved if its optimum is near zero, and its box if that is near the centre.
"""

import functools
import inspect
import time
import warnings
import zlib
from typing import Any

import numpy as np

from rcma_opt._core.extras import require
from studies_harness import Counted, grid, minimizer, options, seeds, show

TOLERANCE = 1e-4  # Relative to the minimum if that is above 1 in size.


@functools.cache
def functions() -> dict[str, Any]:
    """Return each function of 2 to 10 variables that takes its stated minimum."""
    with warnings.catch_warnings(action="ignore"):
        kinds = inspect.getmembers(require("opfunu", "studies").name_based)
        return {name: kind() for name, kind in kinds if _is_sound(kind)}


def _is_sound(kind: Any) -> bool:
    try:
        function = kind()
        optimum = np.asarray(function.x_global, dtype=float)
        (value,) = {float(function.evaluate(optimum)) for _ in range(2)}
    except Exception:  # A few are abstract, random or broken.
        return False
    return abs(value - function.f_global) < _slack(function) and 2 <= len(optimum) <= 10


def _slack(function: Any) -> float:
    return TOLERANCE * max(1.0, abs(function.f_global))


def measure(solver: str, name: str, seed: int) -> list[float]:
    """Return whether the optimum was found, the evaluations, `success` and seconds."""
    function = functions()[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    box, optimum = np.array(function.bounds, float), np.array(function.x_global, float)
    width, n = np.ptp(box, axis=1), len(box)
    central = abs(box.mean(axis=1) - optimum) < 0.01 * width
    box += (central * width * rng.uniform(-0.3, 0.3, n))[:, None]
    elsewhere = width * rng.uniform(0.1, 0.4, n) * rng.choice([-1, 1], n)
    move = np.where(abs(optimum) < 0.1 * width, elsewhere - optimum, 0)
    low, high = box.T
    # Rounding must not take a point out of the function's domain.
    func = Counted(lambda x: float(function.evaluate((x - move).clip(low, high))))
    start = time.process_time()
    result = minimizer(solver)(func, box + move[:, None], rng=seed)
    found = result.fun < function.f_global + _slack(function)
    return [found, func.calls, result.success, time.process_time() - start]


def main(argv: list[str] | None = None) -> None:
    """Print how often the optimum is found, and at what cost."""
    solvers = ["rcma_minimize", "differential_evolution"]
    args = options(__doc__, solvers, functions()).parse_args(argv)
    found, calls, success, seconds = grid(
        measure, args.solvers, args.problems, seeds(args), workers=args.workers
    )
    cells = [
        [
            f"{f.mean():.1%}",
            f"{c.mean():,.0f}",
            f"{np.median(c):,.0f}",
            f"{s.mean():.1%}",
            f"{1000 * np.median(t):.0f} ms",
            f"{np.mean(t.mean(axis=1) <= seconds.mean(axis=2).min(axis=0)):.0%}",
        ]
        for f, c, s, t in zip(found, calls, success, seconds, strict=True)
    ]
    header = ["Optimum found", "Mean evaluations", "Median", "`success`"]
    header += ["Median time", "Quickest on"]
    show(f"{len(args.problems)} functions", header, args.solvers, cells)
    if args.per_problem:
        cells = np.vectorize("{:.0f}, {:,.0f}".format)(found.sum(-1), calls.mean(-1))
        show("Found, mean evaluations", args.solvers, args.problems, cells.T)


if __name__ == "__main__":
    main()
