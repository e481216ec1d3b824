"""Time by the clock, as ratios to SciPy or to a smaller job in the same run.

Each ratio is the median over the seeds, and lower is better. "classic" is the share of
opfunu's functions on which the default call is slower than SciPy's.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, curve_fit, differential_evolution

import study_classic
from rcma_opt import rcma_curve_fit, rcma_minimize
from studies_harness import grid, options, seeds, show
from study_speed import own_time


def _seconds(call: Callable[..., Any], *args: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    call(*args, **keywords)
    return time.perf_counter() - start


def _ackley(x: np.ndarray) -> np.ndarray:
    radius, waves = np.sqrt((x * x).mean(axis=0)), np.cos(2 * np.pi * x).mean(axis=0)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(waves)


def _rastrigin(x: np.ndarray) -> np.ndarray:
    return (x * x + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=0)


def _rosenbrock(x: np.ndarray) -> np.ndarray:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum(axis=0)


def _vectorized(func: Callable, n: int, seed: int) -> float:
    centre = np.random.default_rng(seed).uniform(-2, 2, (n, 1))
    call = lambda x: func(x.reshape(n, -1) - centre), [(-5, 5)] * n
    keywords = {"vectorized": True, "updating": "deferred", "rng": seed}
    ours = _seconds(rcma_minimize, *call, **keywords)
    return ours / _seconds(differential_evolution, *call, **keywords)


def _own(solver: str, size: tuple[int, int], seed: int) -> float:
    return own_time(size, seed, solver) / own_time(size, seed, "differential_evolution")


def _short_budget(n: int, budget: int, seed: int) -> float:
    short, long = (own_time((n, k * budget), seed, "auto") for k in (1, 10))
    return short / long


def _constraints(count: int, seed: int) -> float:
    random = np.random.default_rng(seed)
    rows, centre = random.normal(size=(count, 10)), random.normal(0, 1.3, 10)
    limits = LinearConstraint(rows, ub=np.linalg.norm(rows, axis=1))

    def bowl(x):
        return (x - centre) @ (x - centre)

    return _seconds(rcma_minimize, bowl, [(-5, 5)] * 10, constraints=limits, rng=seed)


def _unmet(budget: int, seed: int) -> float:
    limits = {"constraints": LinearConstraint(np.ones(5), 30), "maxfev": budget}
    return _seconds(rcma_minimize, np.sum, [(-5, 5)] * 5, rng=seed, **limits)


def _ring(t, height, rate, omega, phase):
    return height * np.exp(-rate * t) * np.sin(omega * t + phase)


def _peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def _points(count: int, seed: int) -> float:
    t = np.linspace(0, 10, count)
    y = np.random.default_rng(seed).normal(_ring(t, 3, 0.3, 4.4, 0.5), 0.1)
    return _seconds(rcma_curve_fit, _ring, t, y, rng=seed)


def _guessed(model: Callable, seed: int, **keywords: Any) -> float:
    x, truth = np.linspace(0, 10, 200), np.array([3, 0.3, 4.4, 0.5])
    truth = truth if model is _ring else np.array([3, 4.4, 0.7, 0.5])
    ours = theirs = 0.0
    for y in np.random.default_rng(seed).normal(model(x, *truth), 0.1, (10, 200)):
        ours += _seconds(rcma_curve_fit, model, x, y, 1.05 * truth, **keywords)
        theirs += _seconds(curve_fit, model, x, y, 1.05 * truth)
    return ours / theirs


def _tenfold(seconds: Callable[[int, int], float], size: int, seed: int) -> float:
    return seconds(10 * size, seed) / seconds(size, seed)


def _classic(seed: int) -> float:
    ours, theirs = (
        np.array(
            [
                study_classic.measure(solver, name, seed)[3]
                for name in study_classic.functions()
            ]
        )
        for solver in ("rcma_minimize", "differential_evolution")
    )
    return (ours > theirs).mean()


RATIOS = {
    "classic": _classic,
    **{
        f"vectorized{func.__name__}_{n}": functools.partial(_vectorized, func, n)
        for func in (_ackley, _rastrigin, _rosenbrock)
        for n in (2, 5, 10, 30)
    },
    **{
        f"own_{solver}_{size[0]}": functools.partial(_own, solver, size)
        for solver in ("auto", "xhc")
        for size in ((3, 5000), (25, 50_000))
    },
    "tenfold_constraints": functools.partial(_tenfold, _constraints, 100),
    "tenfold_points": functools.partial(_tenfold, _points, 10_000),
    "short_budget": functools.partial(_short_budget, 2000, 5000),
    "short_budget_unmet": lambda seed: _unmet(30, seed) / _unmet(5000, seed),
    **{
        f"{kind}{model.__name__}": functools.partial(_guessed, model, **keywords)
        for kind, keywords in {"fit": {}, "local_fit": {"search": False}}.items()
        for model in (_ring, _peak)
    },
}


def _ratio(name: str, seed: int) -> float:
    return RATIOS[name](seed)


def main(argv: list[str] | None = None) -> None:
    """Print each ratio."""
    parser = options(__doc__, ["auto"], RATIOS, seeds=3)
    parser.set_defaults(workers=1)
    args = parser.parse_args(argv)
    grid(_ratio, ["local_fit_peak"], [0], workers=1)  # Imports are not timed.
    ratios = grid(_ratio, args.problems, seeds(args), workers=args.workers)
    cells = [[f"{each:.3g}"] for each in np.median(ratios, axis=1)]
    show(f"{args.seeds} seeds", ["Ratio"], args.problems, cells)


if __name__ == "__main__":
    main()
