"""The confidence band of a fitted curve, from its slopes in the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.scatter import Scatter, changes_along, error_axes

Band = tuple[Any, Any, Any]  # The values, and their lower and upper limits.


def band_of(
    model: Callable[[Array], Any],
    result: OptimizeResult,
    scatter: Scatter,
    level: float,
    is_positive: bool,
) -> Band:
    """Return it, with no limits if a parameter's error is unknown.

    That of the means of counts is symmetric in their logarithm, and so stays positive.
    """
    x, sides = result.x, result.active_mask
    deviations, values = scatter.deviations(level), model(x)
    bounds = np.where(sides < 0, x, -np.inf), np.where(sides > 0, x, np.inf)
    with np.errstate(all="ignore"):
        changes = changes_along(model, x, error_axes(result, scatter.variance), bounds)
        unknown = np.zeros(values.shape)
        unknown += 0 if np.isfinite(result.covariance).all() else np.inf
        real, imaginary = (
            deviations * np.sqrt(sum((part(each) ** 2 for each in changes), unknown))
            for part in (np.real, np.imag)
        )
        if is_positive:
            factor = np.exp(np.where(values > 0, real / values, 0))
            return values, values / factor, np.where(values > 0, values * factor, real)
    if np.iscomplexobj(values):
        real = np.array(real, complex)
        real.imag = imaginary
    return values, values - real, values + real
