"""How a solver is scored on a fit whose best sum of squares is known.

A fit is *right* when its sum of squares is at most 1.0001 times that, or below 1e-18.
It is *unfinished* when it is wrong and claims success, and `least_squares` started from
it gains 1% with no parameter moving by more than half its size.

In place of a box there may be no bounds, with no guess ("none"), one of NIST's ("first"
and "second"), or the answer times log-uniform factors from 1/30 to 30 ("off").
"""

import argparse
import contextlib
import time
import zlib
from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import (
    OptimizeResult,
    curve_fit,
    differential_evolution,
    least_squares,
)

import rcma_opt
from studies_harness import grid, minimizer, seeds, show, strategy

SOLVERS = [
    "rcma_minimize",
    "differential_evolution",
    "least_squares",
    "rcma_least_squares",
]
BOXES = {"tight": (0, 2), "wide": (0, 100), "signless": (-10, 10)}  # times the size
GUESSES = ["none", "off", "first", "second"]
STARTS = 20  # of least_squares


class Fit(NamedTuple):
    """A model with its data and its answer."""

    model: Callable[..., np.ndarray]
    x: np.ndarray
    y: np.ndarray
    solution: np.ndarray
    squares: float  # their sum at the solution
    sizes: np.ndarray  # of the parameters, with the solution's signs
    errors: np.ndarray | None = None  # certified standard errors
    careless: Any = None  # a box of its own
    guesses: Any = None  # published ones, in rows

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """Return the model less the data."""
        return self.model(self.x, *parameters) - self.y


def box_of(fit: Fit, kind: str, rng: np.random.Generator) -> np.ndarray:
    """Return a box with each limit stretched by a factor from 1 to 1.3."""
    if kind in GUESSES:
        return np.tile([-np.inf, np.inf], (len(fit.sizes), 1))
    if kind == "careless":
        limits = np.array(fit.careless, float)
    else:
        limits = np.sort(np.outer(fit.sizes, BOXES[kind]))
    stretched = limits * rng.uniform(1, 1.3, limits.shape)
    return stretched + 0.0  # no negative zero


def guess_of(fit: Fit, kind: str, rng: np.random.Generator) -> np.ndarray | None:
    """Return the starting values, if there are any."""
    if kind == "off":
        return fit.solution * 30 ** rng.uniform(-1, 1, len(fit.solution))
    return fit.guesses[int(kind == "second")] if kind in ("first", "second") else None


def sum_of_squares(residuals: Callable, x: np.ndarray) -> float:
    """Return it, with infinity for NaN, which SciPy's solver would take as the best."""
    r = residuals(x)
    total = r.dot(r)
    return total if total == total else np.inf


def _from_many_starts(residuals: Callable, box: np.ndarray, seed: int) -> Any:
    starts = np.random.default_rng(seed).uniform(*box.T, (STARTS, len(box)))
    fits = [OptimizeResult(x=starts[0], cost=np.inf, success=False)]
    for start in starts:
        with contextlib.suppress(ValueError):  # The model is not finite there.
            fits.append(least_squares(residuals, start, bounds=box.T))
    best = min(fits, key=lambda fit: fit.cost)
    if best.success and np.isfinite(best.jac).all():
        inverse = np.linalg.pinv(best.jac)
        best.covariance = inverse @ inverse.T * 2 * best.cost / -np.diff(best.jac.shape)
    return best


def _as_a_curve(solver: str, fit: Fit, box: np.ndarray, guess: Any, seed: int) -> Any:
    """Call `curve_fit` alone or after `differential_evolution`, or else ours."""
    arguments = {"f": fit.model, "xdata": fit.x, "ydata": fit.y, "bounds": tuple(box.T)}
    if solver == "rcma_curve_fit":
        return rcma_opt.rcma_curve_fit(**arguments, p0=guess, rng=seed).result
    if solver == "quick_rcma_curve_fit":
        return rcma_opt.rcma_curve_fit(**arguments, p0=guess, search=False).result
    if solver == "evolved_curve_fit":
        squares = partial(sum_of_squares, fit.residuals)
        guess = differential_evolution(squares, box, x0=guess, rng=seed).x
    elif guess is None:
        guess = np.clip(1, *box.T)
    try:
        x, covariance = curve_fit(**arguments, p0=guess, maxfev=10_000)
    except (RuntimeError, ValueError):
        return OptimizeResult(x=guess, covariance=None, success=False)
    return OptimizeResult(x=x, covariance=covariance, success=True)


def _solve(solver: str, fit: Fit, box: np.ndarray, guess: Any, seed: int) -> Any:
    residuals = fit.residuals
    if solver.endswith("curve_fit"):
        return _as_a_curve(solver, fit, box, guess, seed)
    if solver == "least_squares":
        return _from_many_starts(residuals, box, seed)
    if solver == "rcma_least_squares":
        return rcma_opt.rcma_least_squares(residuals, box, x0=guess, rng=seed)
    if solver.startswith("fit-"):
        chosen = strategy(solver.removeprefix("fit-"))
        return rcma_opt.rcma_least_squares(residuals, box, strategy=chosen, rng=seed)
    if solver == "deferred_least_squares":
        return rcma_opt.rcma_least_squares(
            residuals, box, rng=seed, updating="deferred"
        )
    return minimizer(solver)(
        partial(sum_of_squares, residuals), box, x0=guess, rng=seed
    )


def is_unfinished(fit: Fit, x: np.ndarray, box: np.ndarray) -> bool:
    """Return whether a descent from `x` gains 1% nearby."""
    try:
        descent = least_squares(
            fit.residuals,
            x,
            bounds=box.T,
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-14,
            gtol=None,
        )
    except ValueError:
        return False
    gains = 2 * descent.cost <= 0.99 * sum_of_squares(fit.residuals, x)
    return bool(gains and (abs(descent.x - x) <= abs(x) / 2).all())


def _errors_agree(fit: Fit, result: Any) -> float:
    """Return whether all agree to two digits, or NaN if there is nothing to compare."""
    if fit.errors is None or "covariance" not in result:
        return np.nan
    if result.covariance is None:
        return False
    # Like terms of a model can swap places, so parameters are paired by their size.
    found = np.sqrt(np.diag(result.covariance))[np.argsort(abs(result.x))]
    certified = fit.errors[np.argsort(abs(fit.solution))]
    return (abs(found / certified - 1) <= 0.01).all()


def run(load: Callable, solver: str, kind: str, name: str, seed: int) -> list[float]:
    """Return right, unfinished, success, calls, seconds, and if the errors agree."""
    fit = load(name, seed)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    box, guess = box_of(fit, kind, rng), guess_of(fit, kind, rng)
    calls = 0

    def counted(x: np.ndarray, *parameters: float) -> np.ndarray:
        nonlocal calls
        calls += 1
        return fit.model(x, *parameters)

    names = ["x", *(f"b{i}" for i in range(len(box)))]  # By which fits count them.
    counted.__signature__ = Signature(
        [Parameter(each, Parameter.POSITIONAL_ONLY) for each in names]
    )
    start = time.process_time()
    result = _solve(solver, fit._replace(model=counted), box, guess, seed)
    seconds = time.process_time() - start
    squares = sum_of_squares(fit.residuals, result.x)
    right = squares <= 1.0001 * fit.squares or squares < 1e-18
    unfinished = not right and result.success and is_unfinished(fit, result.x, box)
    agree = _errors_agree(fit, result)
    return [right, unfinished, result.success, calls, seconds, agree]


def report(load: Callable[[str, int], Fit], args: argparse.Namespace) -> None:
    """Make the runs, and print the tables."""
    axes = args.solvers, args.boxes, args.problems, seeds(args)
    right, unfinished, success, calls, seconds, agree = grid(
        partial(run, load), *axes, workers=args.workers
    )
    rows = [
        [
            " / ".join(f"{100 * share:.1f}" for share in right[i].mean(axis=(1, 2))),
            " / ".join(f"{100 * one:.1f}" for one in unfinished[i].mean(axis=(1, 2))),
            100 * success[i].mean(),
            " / ".join(f"{count:,.0f}" for count in calls[i].mean(axis=(1, 2))),
            f"{np.median(calls[i]):,.0f}",
            f"{1000 * np.median(seconds[i]):,.0f} ms",
        ]
        for i in range(len(args.solvers))
    ]
    header = ["Right, %", "Unfinished, %", "`success`, %", "Mean calls", "Median"]
    show(" / ".join(args.boxes), [*header, "Median time"], args.solvers, rows)
    for solver, table in zip(args.solvers, agree[:, 0], strict=True):
        if not np.isnan(table).all():
            counts = ", ".join(f"{count:.0f}" for count in np.nansum(table, axis=0))
            missed = np.compress((table != 1).any(axis=1), args.problems)
            print(
                f"{solver}, {args.boxes[0]} boxes: standard errors agree to two digits "
                f"on {counts} of {len(table)}, seed by seed. "
                f"Missed: {', '.join(missed) or 'none'}.\n"
            )
    for i, solver in enumerate(args.solvers if args.per_problem else []):
        cell = np.vectorize("{:.0f} ({:.0f}), {:,.0f}".format)
        cells = cell(right[i].sum(-1), unfinished[i].sum(-1), calls[i].mean(-1))
        corner = f"{solver}: right (unfinished), calls"
        show(corner, args.boxes, args.problems, cells.T)
