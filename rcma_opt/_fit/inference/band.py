"""The confidence band of a fitted curve, from its slopes in the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.axes import Axes, changes_along, error_axes
from rcma_opt._fit.inference.scatter import Scatter

Band = tuple[Any, Any, Any]  # The values, and their lower and upper limits.
NUDGE = 1e-4  # An axis for a parameter with no error, as a share of its size.
CANCELLED = 1e-3  # The share of their effects that tied parameters may leave over.


def band_of(
    model: Callable[[Array], Any],
    result: OptimizeResult,
    scatter: Scatter,
    level: float,
    is_positive: bool,
) -> Band:
    """Return the band, which is infinite where an undetermined parameter matters.

    For counts it is symmetric in the logarithm of the mean, and so stays positive.
    """
    x, sides, axes = result.x, result.active_mask, error_axes(result, scatter)
    deviations, values = scatter.deviations(level), model(x)
    bounds = np.where(sides < 0, x, -np.inf), np.where(sides > 0, x, np.inf)
    with np.errstate(all="ignore"):
        changes = changes_along(model, x, axes.root, bounds)
        is_open = _is_open(model, x, axes, bounds)
        unknown = np.where(is_open, np.inf, np.zeros(values.shape))
        real, imaginary = (
            deviations * np.sqrt(sum((part(each) ** 2 for each in changes), unknown))
            for part in (np.real, np.imag)
        )
        if is_positive:
            share = np.where(values > 0, real / values, np.inf)
            # Near a mean of zero, the logarithm would put the upper limit anywhere.
            rise = np.fmin(values * np.expm1(share), 2 * real)
            rise = np.where(values > 0, rise, 2 * real)
            return values, np.fmin(values * np.exp(-share), values), values + rise
    if np.iscomplexobj(values):
        real = np.array(real, complex)
        real.imag = imaginary
    return values, values - real, values + real


def _is_open(
    model: Callable[[Array], Any], x: Array, axes: Axes, bounds: tuple[Array, Array]
) -> Any:
    """Say where the curve moves along an axis that has no error."""
    if not len(axes.null):
        return False
    nudges = NUDGE * np.where(x == 0, 1, abs(x))
    changes = np.array(changes_along(model, x, np.diag(nudges)[axes.loose], bounds))
    steps = (axes.null / nudges)[:, axes.loose]
    net, gross = (
        np.tensordot(steps, changes, 1),
        np.tensordot(abs(steps), abs(changes), 1),
    )
    rounding = np.multiply.outer(abs(steps).sum(axis=1), 1e-13 * abs(model(x)))
    return ~(abs(net) <= CANCELLED * gross + rounding).all(axis=0)
