"""Intervals beside lmfit's `conf_interval`, and fits of counts beside iminuit's MINOS.

A gap is the largest distance between an end of ours and the peer's, as a share of the
interval's width. Ends that the peer does not find are left out, and counted.
"""

import contextlib
import inspect
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import xlogy

import study_nist
from rcma_opt import rcma_curve_fit
from rcma_opt._core.extras import require
from studies_harness import grid, options, show


def _logistic(dose, bottom, top, middle, hill):
    return bottom + (top - bottom) / (1 + (middle / dose) ** hill)


def _peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def _pair(x, h1, c1, w1, h2, c2, w2):
    return _peak(x, h1, c1, w1, 0) + _peak(x, h2, c2, w2, 0)


def _load(nist: Path, data: Path, name: str) -> tuple:
    """Return the model, its data and a guess."""
    if name == "assay":
        _, run, dose, density = np.loadtxt(
            data / "DNase.csv", delimiter=",", skiprows=1
        ).T
        return _logistic, dose[run == 3], density[run == 3], [0, 3, 5, 1]
    if name == "salt_counts":
        x, counts = np.loadtxt(data / "nacl01.dat")[80:160].T
        return _peak, x, counts, [counts.max(), x[counts.argmax()], 0.1, 30]
    if name == "geyser_counts":
        waits = np.loadtxt(data / "geyser.csv", delimiter=",", skiprows=1, usecols=1)
        counts, x = np.histogram(waits, np.arange(39.5, 101))
        return _pair, x[1:] - 0.5, counts, [7, 55, 6, 12, 80, 6]
    fit = study_nist.load(nist, name)
    return fit.model, fit.x, fit.y, fit.solution


def _lmfit(model, x, y, fit) -> np.ndarray:
    lmfit = require("lmfit", "studies")
    # Its steps suit parameters near 1, so each is given in units of its error.
    params = lmfit.create_params(**dict.fromkeys(fit.names, 1.0))

    def at(steps):
        return fit.popt + (np.asarray(steps) - 1) * fit.errors

    fitter = lmfit.Minimizer(
        lambda p: model(x, *at([*p.valuesdict().values()])) - y, params
    )
    result, ends = fitter.minimize(), np.full((len(params), 2), np.nan)
    for i, name in enumerate(fit.names):
        with contextlib.suppress(Exception):
            found = lmfit.conf_interval(fitter, result, [name], [0.95])[name]
            ends[i] = found[0][1], found[-1][1]
    return at(ends.T).T


def _minuit(model, x, counts, fit) -> np.ndarray:
    def deviance(*parameters):
        means = model(x, *parameters)
        return 2 * (means - counts + xlogy(counts, counts / means)).sum()

    names = [*inspect.signature(model).parameters][1:]
    minuit = require("iminuit", "studies").Minuit(deviance, *fit.popt, name=names)
    minuit.errors, minuit.tol = fit.errors, 1e-4
    ends = minuit.migrad().minos(cl=0.95).merrors.values()
    return np.array(minuit.values)[:, None] + [
        [each.lower, each.upper] for each in ends
    ]


def measure(nist: Path, data: Path, name: str) -> list[float]:
    """Return the gap in percent, and the ends that each side has found infinite."""
    model, x, y, guess = _load(nist, data, name)
    are_counts = name.endswith("counts")
    fit = rcma_curve_fit(
        model, x, y, guess, loss="poisson" if are_counts else "linear", maxiter=0
    )
    ours = np.array([*map(fit.interval, fit.names)])
    theirs = (_minuit if are_counts else _lmfit)(model, x, y, fit)
    gaps = abs(ours - theirs) / np.ptp(ours, axis=1, keepdims=True)
    gap = 100 * gaps[np.isfinite(gaps)].max(initial=0)
    return [gap, np.isinf(ours).sum(), (~np.isfinite(theirs)).sum()]


def main(argv: list[str] | None = None) -> None:
    """Print a row for each data set."""
    # The residuals of Lanczos1 are rounding errors.
    names = [name for name in study_nist.MODELS if name != "Lanczos1"]
    parser = options(
        __doc__, ["auto"], [*names, "assay", "salt_counts", "geyser_counts"]
    )
    parser.add_argument("nist", type=Path, help="the folder of NIST's files")
    parser.add_argument("data", type=Path, help="the folder of the measured data")
    args = parser.parse_args(argv)
    table = grid(
        partial(measure, args.nist, args.data), args.problems, workers=args.workers
    )
    cells = [
        [f"{gap:.2f}", f"{ours:.0f}", f"{theirs:.0f}"] for gap, ours, theirs in table.T
    ]
    show(
        "95% intervals", ["Gap, %", "Our open ends", "The peer's"], args.problems, cells
    )


if __name__ == "__main__":
    main()
