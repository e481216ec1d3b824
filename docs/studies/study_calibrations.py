"""Calibrations of published ODE models, beside the methods that the field uses.

The folder is Benchmark-Models, of the PEtab benchmark collection. A run's gap is its
negative log-likelihood less the record, and it has solved a model within 1.92. A duel
sets each run against each of another solver, and gaps within 0.1 tie. The solvers
"residuals" and "least_squares" run only where the noise is known.
"""

import contextlib
import functools
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares, minimize

import rcma_opt
from rcma_opt._core.extras import require
from studies_harness import grid, minimizer, options, seeds, show
from studies_petab import Calibration

# The records are those of Grein et al. (2026), doi:10.5281/zenodo.21296723.
RECORDS = {
    "Boehm": 138.2220,
    "Bruno": -46.6882,
    "Crauste": 190.4571,
    "Elowitz": -65.6351,
    "Okuonghae": 373.5477,
}
STEP = 1e-6  # The peers' finite differences must rise above the solver's errors.
HUGE = 1e30  # SciPy's descents cannot step back from an infinite value.


class _Spent(BaseException):
    """Ends a run at its budget."""


def _many_starts(
    descend: Callable, func: Callable, bounds: np.ndarray, seed: int
) -> None:
    random = np.random.default_rng(seed)
    while True:
        if func(start := random.uniform(*bounds.T)) < HUGE:
            descend(start)


def _cma(func: Callable, bounds: np.ndarray, seed: int) -> None:
    random, (low, high) = np.random.default_rng(seed), bounds.T
    settings = {"bounds": [low, high], "CMA_stds": high - low, "seed": seed + 1}
    settings |= {"tolfun": 1e-4, "tolfunhist": 1e-5, "verbose": -9}
    while True:
        require("cma", "studies").fmin2(
            func, lambda: random.uniform(low, high), 0.25, settings, restarts=9
        )


def _scatter_search(func: Callable, bounds: np.ndarray, seed: int) -> None:
    """Run pyscat's first default worker, with L-BFGS-B as its local search."""
    pesto, scat = require("pypesto", "calibrations"), require("pyscat", "calibrations")
    optimize, workers = (
        require("pypesto.optimize", "calibrations"),
        require("pyscat.sacess", "calibrations"),
    )
    logging.disable(logging.CRITICAL)
    np.random.seed(seed)  # noqa: NPY002

    def with_slopes(x):
        steps, value = np.where(x + STEP > bounds[:, 1], -STEP, STEP), func(x)
        return value, (np.array([*map(func, x + np.diag(steps))]) - value) / steps

    sloped = pesto.Problem(pesto.Objective(with_slopes, grad=True), *bounds.T)

    class Descent(optimize.ScipyOptimizer):
        def minimize(self, problem, *args, **keywords):
            return super().minimize(sloped, *args, **keywords)

    (settings,) = workers.get_default_ess_options(1, len(bounds), Descent())
    search = scat.ESSOptimizer(max_eval=10**9, **settings)
    search.minimize(pesto.Problem(pesto.Objective(func), *bounds.T))


@functools.cache
def _load(folder: Path, name: str) -> Calibration:
    return Calibration(next(folder.glob(f"{name}_*")))


def gap(folder: Path, budget: int, solver: str, name: str, seed: int) -> float:
    """Return that of one run, or NaN if the solver does not apply."""
    problem, seen = _load(folder, name), []
    bounds, limits = problem.bounds, {"maxfev": budget, "tol": 0, "rng": seed}

    def simulate(x):
        if len(seen) == budget:
            raise _Spent
        likelihood, residuals = problem.evaluate(np.asarray(x))
        seen.append(likelihood)
        return likelihood, residuals

    def finite(x):
        return min(simulate(x)[0], HUGE)

    descents = {
        "L-BFGS-B": lambda x: minimize(finite, x, bounds=bounds, options={"eps": STEP}),
        "least_squares": lambda x: least_squares(
            lambda x: np.nan_to_num(simulate(x)[1], nan=HUGE).clip(-HUGE, HUGE),
            x, bounds=bounds.T, diff_step=STEP, ftol=1e-6,
        ),
    }  # fmt: skip
    if solver in ("residuals", "least_squares") and not problem.has_known_noise:
        return np.nan
    with contextlib.suppress(_Spent):
        if solver in descents:
            _many_starts(descents[solver], finite, bounds, seed)
        elif solver in ("cma", "scatter"):
            (_cma if solver == "cma" else _scatter_search)(finite, bounds, seed)
        elif solver == "residuals":
            rcma_opt.rcma_least_squares(lambda x: simulate(x)[1], bounds, **limits)
        else:
            minimizer(solver)(lambda x: simulate(x)[0], bounds, **limits)
    return min(seen) - RECORDS[name]


def main(argv: list[str] | None = None) -> None:
    """Print each median gap and share solved, and the duels that the first wins."""
    parser = options(__doc__, ["auto", "L-BFGS-B", "cma", "scatter"], RECORDS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--budget", type=int, default=10_000)
    args = parser.parse_args(argv)
    axes = args.solvers, args.problems, seeds(args)
    gaps = grid(
        functools.partial(gap, args.folder, args.budget), *axes, workers=args.workers
    )
    applies = ~np.isnan(gaps).any(axis=(0, 2))
    gaps, names = gaps[:, applies], np.array(args.problems)[applies]
    leads = gaps[..., None] - gaps[0, :, None]
    wins = 100 * np.where(abs(leads) <= 0.1, 0.5, leads > 0).mean(axis=(1, 2, 3))
    cells = np.vectorize("{:z.1f} ({:.0%})".format)(
        np.median(gaps, 2), (gaps < 1.92).mean(2)
    )
    rows = [[*row, won] for row, won in zip(cells, wins, strict=True)]
    show(
        "Median gap (solved)", [*names, "Duels won by the first, %"], args.solvers, rows
    )


if __name__ == "__main__":
    main()
