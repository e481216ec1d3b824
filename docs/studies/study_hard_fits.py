"""Fits with many wrong minima and no guess, beside `curve_fit` from many starts.

A fit is right when its chi-square is at most 0.1 above the known best. The peer starts
from values on the scales of the data, until it has made as many calls as we may.
"""

import contextlib
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import rcma_opt
from studies_hard_fits import EXAMPLES, KINDS, MEASURED, HardFit, load, with_signature
from studies_harness import grid, options, seeds, show

BUDGET = 150_000


def _from_many_starts(fit: HardFit, model, spent, seed: int) -> np.ndarray:
    """Give each parameter a place, a length, a frequency, a height or a ratio."""
    rng, x, fits = np.random.default_rng(seed), np.ravel(fit.x), [np.ones(fit.count)]
    while spent() < BUDGET:
        length = np.ptp(x) * len(x) ** -rng.random(fit.count)
        roles = [
            rng.choice(x, fit.count),
            length,
            rng.uniform(0, len(x) / 2 / np.ptp(x), fit.count),
            abs(fit.y).max() * rng.random(fit.count),
            rng.normal(0, 2, fit.count),
        ]
        start = np.choose(rng.integers(len(roles), size=fit.count), roles)
        with contextlib.suppress(RuntimeError, ValueError):
            start, sigma = np.clip(start, *fit.bounds), fit.sigma + 0 * fit.y
            fits.append(
                curve_fit(model, fit.x, fit.y, start, sigma, bounds=fit.bounds)[0]
            )
    return min(fits, key=lambda p: np.fmin(np.square(fit.residuals(p)).sum(), np.inf))


def measure(folder: Path | None, solver: str, name: str, seed: int) -> list[float]:
    """Return whether the fit is right, or wrong with success; the calls; the time."""
    fit, calls, began = load(name, seed, folder), 0, time.process_time()

    def counted(x, *parameters):
        nonlocal calls
        calls += 1
        return fit.model(x, *parameters)

    model, success = with_signature(counted, fit.count), True
    if solver == "curve_fit":
        best = _from_many_starts(fit, model, lambda: calls, seed)
    else:
        try:
            result = rcma_opt.rcma_curve_fit(
                model, fit.x, fit.y, sigma=fit.sigma, bounds=fit.bounds, rng=seed,
                max_nfev=BUDGET // (fit.count + 1) - 30,
            ).result  # fmt: skip
        except RuntimeError as error:
            result = error.rcma_result
        best, success = result.x, result.success
    right = np.square(fit.residuals(best)).sum() <= fit.enough
    return [right, success and not right, calls, time.process_time() - began]


def main(argv: list[str] | None = None) -> None:
    """Print a row for each kind of fit and each solver."""
    parser = options(__doc__, ["rcma_curve_fit", "curve_fit"], seeds=10)
    names = [*KINDS, *EXAMPLES, *MEASURED]
    parser.add_argument("--problems", nargs="+", choices=names, default=[*KINDS])
    parser.add_argument("--data", type=Path, help="the folder of the measured data")
    args = parser.parse_args(argv)
    axes = args.solvers, args.problems, seeds(args)
    tables = grid(partial(measure, args.data), *axes, workers=args.workers)
    header = ["Right, %", "Wrong with success, %", "Mean calls", "Median time"]
    for solver, (right, wrong, calls, seconds) in zip(
        args.solvers, tables.swapaxes(0, 1), strict=True
    ):
        cells = [
            [
                f"{100 * r.mean():.0f}",
                f"{100 * w.mean():.0f}",
                f"{c.mean():,.0f}",
                f"{np.median(t):.1f} s",
            ]
            for r, w, c, t in zip(right, wrong, calls, seconds, strict=True)
        ]
        show(solver, header, args.problems, cells)
        if args.per_problem:
            show("Right, by seed", seeds(args), args.problems, right)


if __name__ == "__main__":
    main()
