"""How far the data scatter, and what that leaves open near the best fit."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import ndtri, stdtrit

from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._fit.inference.covariance import root_of_inverse
from rcma_opt._problem.loss import Loss, Poisson

STEP = 0.01  # The step of a slope, in standard errors.


class Scatter(NamedTuple):
    """The rise in chi-square that one standard error stands for.

    Attributes
    ----------
    is_known : bool
        Whether the user has stated the variance. Otherwise the residuals estimate it.
    is_robust : bool
        Whether the fit has a robust loss, which is no likelihood.
    """

    variance: float
    freedom: int
    is_known: bool
    is_robust: bool

    def deviations(self, level: Any) -> float:
        """Return the standard errors, to either side, that hold this probability."""
        if not 0 < real("level", level) < 1:
            raise ValueError(
                f"level must lie between 0 and 1, not {level!r}: for 95%, write 0.95."
            )
        if self.is_known:
            return float(ndtri((1 + level) / 2))
        if self.freedom < 1:
            raise ValueError(
                "The scatter of the data is unknown, since the fit has no degrees of "
                "freedom: give more data, fix a parameter, or use absolute_sigma=True."
            )
        return float(stdtrit(self.freedom, (1 + level) / 2))


def scatter_of(
    result: OptimizeResult, freedom: int, loss: Loss | None, absolute: bool
) -> Scatter:
    """Return that of a fit. A robust one's is by Schrader and Hettmansperger (1980)."""
    if loss is None or isinstance(loss, Poisson):
        variance = 1.0 if absolute else 2 * result.cost / max(freedom, 1)
        return Scatter(variance, freedom, absolute, False)
    residuals = np.ma.compressed(result.fun)
    slopes, weights = loss.weights(residuals)
    pulls = np.square(slopes * residuals).sum() / max(freedom, 1)
    curvature = np.square(weights).sum() / max(len(weights), 1)
    return Scatter(float(pulls / (curvature or 1.0)), freedom, False, True)


def error_axes(result: OptimizeResult, variance: float) -> Array:
    """Return steps of one standard error that are independent, one in each row.

    They span the parameters whose errors are known. They come from the Jacobian, since
    a covariance loses half of the digits where parameters are closely tied.
    """
    variances = result.covariance.diagonal()
    known = (variances > 0) & (variances < math.inf)
    if not known.any():
        return np.zeros((0, len(known)))
    root = root_of_inverse(result.jac[:, known], 0.0)[0]
    axes = np.zeros((len(root), len(known)))
    axes[:, known] = root * math.sqrt(variance)
    return axes


def changes_along(
    func: Callable[[Array], Any], x: Array, axes: Array, bounds: tuple[Array, Array]
) -> list[Any]:
    """Return the change of `func` along each axis, from its slope at `x`."""
    changes = []
    for step in STEP * axes:
        # A parameter beside its bound moves inward, whichever way the axis points.
        outward = (x + step < bounds[0]) | (x + step > bounds[1])
        changes.append((func(x + step * ~outward) - func(x - step * outward)) / STEP)
    return changes
