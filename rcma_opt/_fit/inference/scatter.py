"""How far the data scatter about the fit."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from rcma_opt._core.checks import real
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.state import Array
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._problem.loss import Loss, Poisson

OUTLYING = 6.0  # So many median residuals are four deviations of normal noise.
HALF_NORMAL = ndtri(np.linspace(0.5, 1, 1001)[1::2])  # Evenly spaced quantiles.
LEAST_NOISE = 1e-8  # Below this share of f_scale, a loss is a plain square.


class Scatter(NamedTuple):
    """The rise in chi-square that one standard error stands for.

    Attributes
    ----------
    is_known : bool
        Whether the user has stated the variance. Otherwise the residuals estimate it.
    is_robust : bool
        Whether the fit has a robust loss, which is no likelihood.
    inflation : float or numpy.ndarray
        The factor by which each row of the weighted Jacobian overstates the curvature
        that a robust loss has on average.
    resolution : float
        The least singular value of that Jacobian which can be told from zero.
    """

    variance: float
    freedom: int
    is_known: bool
    is_robust: bool
    inflation: float | Array = 1.0
    resolution: float = 0.0

    def deflated(self, jac: Array) -> Array:
        """Return the weighted Jacobian from which the errors follow."""
        return (jac.T / np.sqrt(self.inflation)).T if self.is_robust else jac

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
    solution: Solution, freedom: int, loss: Loss | None, absolute: bool
) -> Scatter:
    """Return the scatter of a fit. Unless `absolute`, the residuals set its scale."""
    resolution = solution.check.resolution if solution.check else 0.0
    is_robust = not (loss is None or isinstance(loss, Poisson))
    variance = 1.0 if absolute else 2 * solution.cost / max(freedom, 1)
    inflation: float | Array = 1.0
    if loss and is_robust and len(solution.residuals) and solution.cost < np.inf:
        variance, inflation = _under_a_loss(solution.residuals, freedom, loss, absolute)
    return Scatter(variance, freedom, absolute, is_robust, inflation, resolution)


def _under_a_loss(
    residuals: Array, freedom: int, loss: Loss, absolute: bool
) -> tuple[float, Array]:
    """Return the variance and the inflation, after Schrader and Hettmansperger (1980).

    They need the mean square and the mean slope of the pulls. A narrow loss draws the
    fit through a few points, whose slopes then mislead. So only outliers count as they
    are, and all other points as normal noise of their own spread.
    """
    sizes = np.sort(abs(np.ma.compressed(residuals)))
    spent = len(sizes) - max(freedom, 1)  # The fit can bring so many to zero.
    reach = max(OUTLYING * float(np.median(sizes[spent:])), loss.scale)
    usual, outliers = sizes[sizes <= reach], sizes[sizes > reach]
    square = float(usual.dot(usual)) / (len(usual) - spent)
    # Noise that stays within f_scale must not be charged for the loss beyond it.
    noise = np.minimum(math.sqrt(square) * HALF_NORMAL, usual[-1])
    noise = np.maximum(noise, LEAST_NOISE * loss.scale)
    pulls = loss.pulls(noise)
    # By Stein's lemma, the regression of the pulls on the noise is their mean slope.
    slope = max(float(pulls.dot(noise) / noise.dot(noise)), EPSILON)
    power = pulls.dot(pulls) / noise.dot(noise) * (1.0 if absolute else square)
    power += np.square(loss.pulls(outliers)).sum() / len(usual)
    rows = np.ma.filled(residuals, 0.0)
    inflation = np.where(abs(rows) <= reach, loss.weights(rows) ** 2 / slope, 1.0)
    return float(power / slope), inflation
