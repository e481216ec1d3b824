"""Default calls on SciPy's global benchmark suite, beside SciPy and BiteOpt.

The folder is benchmarks/benchmarks/go_benchmark_functions, in SciPy's source. Each
function is moved, and its box cut, so that neither zero nor the centre is the answer.
"""

import contextlib
import functools
import importlib
import sys
import time
import types
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rcma_opt._core.extras import require
from studies_harness import Counted, grid, minimizer, options, seeds, show

TOLERANCE = 1e-5  # Relative to the minimum if that is above 1 in size.
BITEOPT_BUDGET = 1000  # Evaluations for each variable.


@functools.cache
def functions(folder: Path) -> dict[str, Any]:
    """Return each function that is not random, and takes its stated minimum."""
    # The suite imports one helper from a parent package, which needs asv.
    parent = types.ModuleType("scipy_benchmarks")
    parent.__path__ = [str(folder.resolve().parent)]
    common = types.ModuleType("scipy_benchmarks.common")
    vars(common).update(safe_import=contextlib.nullcontext)
    sys.modules.update({each.__name__: each for each in (parent, common)})
    suite = importlib.import_module(f"scipy_benchmarks.{folder.resolve().name}")
    with warnings.catch_warnings(action="ignore"):
        kinds = [(each.__name__, each) for each in suite.Benchmark.__subclasses__()]
        return {name: kind() for name, kind in kinds if _is_sound(kind)}


def _is_sound(kind: Any) -> bool:
    try:
        function = kind()
        optimum = np.array(function.global_optimum[0], dtype=float)
        low, high = np.array(function.bounds, float).T
        inside = ((low <= optimum) & (optimum <= high)).all()
        values = [function.fun(low + 0.3 * (high - low)) for _ in range(2)]
    except (TypeError, ValueError):  # A few state no optimum.
        return False
    return (
        inside and values[0] == values[1] and function.fun(optimum) < _target(function)
    )


def _target(function: Any) -> float:
    return function.fglob + TOLERANCE * max(1.0, abs(function.fglob))


def problem(folder: Path, name: str, seed: int) -> tuple[Counted, np.ndarray, float]:
    """Return a moved function, its bounds, and the value that counts as right."""
    function = functions(folder)[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    low, high = np.array(function.bounds, float).T
    move = (high - low) * rng.uniform(-0.3, 0.3, len(low))
    margin = np.maximum(np.array(function.global_optimum[0]) - low, 0)
    low = low + margin * rng.uniform(0, 0.5, len(low))
    # Rounding must not take a point out of the function's domain.
    func = Counted(
        lambda x: float(function.fun(np.minimum(np.maximum(x - move, low), high)))
    )
    return func, np.c_[low + move, high + move], _target(function)


def biteopt(func: Callable[..., float], bounds: np.ndarray, rng: int) -> Any:
    """Run BiteOpt on the budget that SciPy gives it."""
    from scipy.optimize import Bounds

    require("fcmaes", "studies")
    return importlib.import_module("fcmaes.bitecpp").minimize(
        func,
        Bounds(*bounds.T),
        max_evaluations=BITEOPT_BUDGET * len(bounds),
        rg=np.random.default_rng(rng),
    )


def measure(folder: Path, solver: str, name: str, seed: int) -> list[float]:
    """Return whether the optimum was found, the evaluations, and the seconds."""
    func, bounds, target = problem(folder, name, seed)
    if solver == "biteopt":
        solve: Callable[..., Any] = biteopt
    elif solver == "capped":
        budget = BITEOPT_BUDGET * len(bounds)
        solve = functools.partial(minimizer("rcma_minimize"), maxfev=budget)
    else:
        solve = minimizer(solver)
    start = time.process_time()
    result = solve(func, bounds, rng=seed)
    return [result.fun < target, func.calls, time.process_time() - start]


def main(argv: list[str] | None = None) -> None:
    """Print how often the optimum is found, and at what cost."""
    solvers = ["rcma_minimize", "capped", "differential_evolution", "biteopt"]
    about = f"{__doc__} The solver 'capped' is ours, on BiteOpt's budget."
    parser = options(about, solvers, seeds=2)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="(default: all)")
    args = parser.parse_args(argv)
    names = args.problems or list(functions(args.folder))
    found, calls, seconds = grid(
        functools.partial(measure, args.folder),
        *(args.solvers, names, seeds(args)),
        workers=args.workers,
    )
    cells = [
        [
            f"{f.mean():.1%}",
            f"{c.mean():,.0f}",
            f"{np.median(c):,.0f}",
            f"{1000 * np.median(t):.0f} ms",
        ]
        for f, c, t in zip(found, calls, seconds, strict=True)
    ]
    header = ["Optimum found", "Mean evaluations", "Median", "Median time"]
    show(f"{len(names)} functions", header, args.solvers, cells)
    if args.per_problem:
        cells = np.vectorize("{:.0f}, {:,.0f}".format)(found.sum(-1), calls.mean(-1))
        show("Found, mean evaluations", args.solvers, names, cells.T)


if __name__ == "__main__":
    main()
