"""How far the data scatter about the fit."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from rcma_opt._core.checks import real
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._problem.loss import Loss, Poisson

# Outliers are assumed to leave at least this share of the loss's curvature.
LEAST_CURVATURE = 0.25


class Scatter(NamedTuple):
    """The rise in chi-square that one standard error stands for.

    Attributes
    ----------
    is_known : bool
        Whether the user has stated the variance. Otherwise the residuals estimate it.
    is_robust : bool
        Whether the fit has a robust loss, which is no likelihood.
    inflation : float
        The factor by which the weighted Jacobian overstates the loss's curvature.
    resolution : float
        The least singular value of that Jacobian which can be told from zero.
    """

    variance: float
    freedom: int
    is_known: bool
    is_robust: bool
    inflation: float = 1.0
    resolution: float = 0.0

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
    """Return the scatter of a fit.

    For a robust loss it follows Schrader and Hettmansperger (1980).
    """
    resolution = solution.check.resolution if solution.check else 0.0
    if loss is None or isinstance(loss, Poisson):
        variance = 1.0 if absolute else 2 * solution.cost / max(freedom, 1)
        return Scatter(variance, freedom, absolute, False, 1.0, resolution)
    residuals = np.ma.compressed(solution.residuals)
    pulls = np.square(loss.pulls(residuals)).sum() / max(freedom, 1)
    # A loss that redescends curves downward at outliers, which no weight can stand for.
    upward = float(np.square(loss.weights(residuals)).sum()) or 1.0
    net = max(float(loss.curvatures(residuals).sum()), LEAST_CURVATURE * upward)
    variance = float(pulls * len(residuals) / net)
    return Scatter(variance, freedom, False, True, upward / net, resolution)
