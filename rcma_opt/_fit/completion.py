"""The whole guess that a guess of only some parameters stands for."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.calls import Calls
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.quick import QuickDescent

AGREES = 3.0  # A fit within so many standard errors of a guess is the one it means.
NEARER = 0.5  # Another must be nearer to the guess by this factor.


def meant(
    problem: CurveProblem, calls: Calls, best: Fit, trials: dict[str, Array]
) -> tuple[Array, Fit] | None:
    """Return the completed guess's residuals and fit, if that is nearer than the best.

    The other parameters are fitted with the named ones held. They start from the best
    fit, and from the best of a search's `trials` that has the named values.
    """
    parameters = problem.parameters
    named = [i for i, p in enumerate(parameters) if p.varies and p.guess is not None]
    values = np.array([parameters[i].guess for i in named])
    x, errors = best.solution.x, np.sqrt(best.errors.covariance.diagonal()[named])
    gaps, errors = abs(x[named] - values), np.nan_to_num(errors, posinf=0)
    if (gaps <= AGREES * errors).all():
        return None
    xs = np.transpose([trials[f"x{i}"] for i in range(len(x))])
    has_them = np.isclose(xs[:, named], values, 1e-12, 0).all(axis=1)
    starts = np.vstack([x, xs[has_them][trials["value"][has_them].argsort()[:1]]])
    starts[:, named] = values
    held = tuple(
        replace(each, fixed=each.guess) if i in named else each
        for i, each in enumerate(parameters)
    )
    completion = QuickDescent(problem.changed(held, problem.curve.data), calls)
    descent, found = QuickDescent(problem, calls), []
    units = np.fmax(gaps, errors) + 1e-300
    most = NEARER * np.linalg.norm(gaps / units)
    for guess in filter(None, map(completion.descend, starts)):
        if fit := descent.descend(_positive(guess, calls)):
            gap = np.linalg.norm((fit.solution.x[named] - values) / units)
            # A needle or a flat line stays wherever it is put, so it ranks last.
            rank = fit.errors.undetermined.any(), gap
            if gap < most:
                found.append((rank, (guess.solution.residuals, fit)))
    return min(found, key=lambda each: each[0])[1] if found else None


def _positive(fit: Fit, calls: Calls) -> Array:
    """Return a fit's parameters, each made positive if its sign has no effect."""
    x = fit.solution.x
    for i, each in enumerate(fit.parameters):
        if each.varies and 0 < -x[i] <= each.high:
            flipped = np.where(np.arange(len(x)) == i, -x, x)
            if np.allclose(calls.plain(flipped), fit.solution.residuals, 1e-9, 0):
                x = flipped
    return x
