"""Fit two overlapping peaks of a spectrum, with no guess or bounds, beside SciPy."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import curve_fit, differential_evolution

import rcma_opt
from rcma_opt._core.checks import whole
from rcma_opt._core.extras import require
from rcma_opt._core.state import Array
from rcma_opt.benchmarks._table import markdown

WAVELENGTHS = np.linspace(400, 700, 101)
NOISE = 2.0
# Each peak's height, centre and width, and then the background.
TRUTH = np.array([90, 520, 9, 45, 548, 14, 20.0])
BOUNDS = np.array([(0, 1e4), (0, 1000), (0, 500)] * 2 + [(0, 1e4)])
# A right fit has at most this times the chi-square of a local fit from the truth.
RIGHT = 1.0001
SEEDS = 2

Model = Callable[..., Array]


class Fit(NamedTuple):
    """What one solver made of one seed's data."""

    solver: str
    seed: int
    answer: Any  # It has the form of curve_fit's result.
    chi_square: float
    right: bool
    calls: int
    seconds: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `rcma demo`."""
    parser.add_argument("--seed", type=int, default=0, help="the first (default: 0)")
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const="rcma-demo.png",
        metavar="FILE",
        help="draw the first seed's fits (default: %(const)s); needs the plot extra",
    )


def run(arguments: argparse.Namespace) -> None:
    """Print our report, and what each solver finds."""
    first = whole("--seed", arguments.seed, 0, 2**32 - SEEDS)
    figures = require("matplotlib.figure", "plot") if arguments.plot else None
    form = "compiled" if rcma_opt.compiled else "interpreted"
    print(
        "Two overlapping Gaussian peaks and a background, fitted to a noisy spectrum\n"
        f"with no guess and no bounds. rcma_opt is running {form}.\n\n"
        ">>> print(rcma_curve_fit(spectrum, wavelengths, counts, sigma=2))",
        flush=True,
    )
    seeds = range(first, first + SEEDS)
    ours = [_fit("rcma_curve_fit", seed, 0) for seed in seeds]
    print(
        f"{ours[0].answer}\n\n"
        "SciPy's solvers get generous bounds, restart at random until each has made\n"
        "as many evaluations as ours, and keep their best. Each seed draws new noise.\n"
        "A fit is right if it is as good as one started from the truth.\n",
        flush=True,
    )
    fits = ours + [
        _fit(name, fit.seed, fit.calls) for name in [*SOLVERS][1:] for fit in ours
    ]
    header = ["Solver", "Seed", "Right", "Chi-square", "Evaluations", "Seconds"]
    print(markdown(header, [*map(_row, fits)]))
    if figures:
        figure = figures.Figure(figsize=(7, 5))
        _draw(ours[0].answer.plot(figure.subplots()), fits[SEEDS::SEEDS])
        figure.savefig(arguments.plot)
        print(f"\nThe fits of seed {first} are in {arguments.plot}")
    else:
        print("\nTry --plot to see the fits, or --seed for others.")


def spectrum(
    wavelength: Array,
    height1: float,
    centre1: float,
    width1: float,
    height2: float,
    centre2: float,
    width2: float,
    background: float,
) -> Array:
    """Return two Gaussian peaks on a background."""
    first = height1 * np.exp(-0.5 * ((wavelength - centre1) / width1) ** 2)
    second = height2 * np.exp(-0.5 * ((wavelength - centre2) / width2) ** 2)
    return first + second + background


def measured(seed: int) -> Array:
    """Return the counts at each wavelength."""
    return np.random.default_rng(seed).normal(spectrum(WAVELENGTHS, *TRUTH), NOISE)


def _chi_square(model: Model, counts: Array, parameters: Array) -> float:
    return np.square((model(WAVELENGTHS, *parameters) - counts) / NOISE).sum()


def _ours(model: Model, counts: Array, rng: np.random.Generator) -> Any:
    return rcma_opt.rcma_curve_fit(model, WAVELENGTHS, counts, sigma=NOISE)


def _evolution(model: Model, counts: Array, rng: np.random.Generator) -> Any:
    squares = partial(_chi_square, model, counts)
    return _descent(model, counts, differential_evolution(squares, BOUNDS, seed=rng).x)


def _local(model: Model, counts: Array, rng: np.random.Generator) -> Any:
    return _descent(model, counts, rng.uniform(*BOUNDS.T))


def _descent(model: Model, counts: Array, start: Array) -> Any:
    try:
        return curve_fit(
            model, WAVELENGTHS, counts, start, bounds=BOUNDS.T, x_scale="jac"
        )
    except RuntimeError:  # It has not converged.
        return start, None


SOLVERS = {
    "rcma_curve_fit": _ours,
    "differential_evolution+curve_fit": _evolution,
    "curve_fit": _local,
}


def _fit(name: str, seed: int, least_calls: int) -> Fit:
    """Run a solver until it has made so many calls, and keep its best answer."""
    counts, calls = measured(seed), 0

    @wraps(spectrum)
    def model(*arguments: Any) -> Array:
        nonlocal calls
        calls += 1
        return spectrum(*arguments)

    solve, rng, start = SOLVERS[name], np.random.default_rng([seed, 1]), perf_counter()
    chi_square = partial(_chi_square, spectrum, counts)
    # SciPy's solvers may try a width of zero, or end with no covariance.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        answers = [solve(model, counts, rng)]
        while calls < least_calls:
            answers.append(solve(model, counts, rng))
        costs = calls, perf_counter() - start
        answer = min(answers, key=lambda each: chi_square(each[0]))
        found = chi_square(answer[0])
    right = found <= RIGHT * chi_square(_descent(spectrum, counts, TRUTH)[0])
    return Fit(name, seed, answer, found, right, *costs)


def _row(fit: Fit) -> list[str]:
    outcome = "yes" if fit.right else "no", f"{fit.chi_square:.1f}"
    return [fit.solver, str(fit.seed), *outcome, f"{fit.calls:,}", f"{fit.seconds:.2f}"]


def _draw(ax: Any, others: list[Fit]) -> None:
    for fit, style in zip(others, ("--", ":"), strict=True):
        counts = spectrum(WAVELENGTHS, *fit.answer[0])
        ax.plot(WAVELENGTHS, counts, style, label=fit.solver)
    ax.set(ylabel="Counts")
    ax.figure.axes[-1].set(xlabel="Wavelength (nm)")
    ax.legend()
