"""The axes of a fit's error ellipsoid, and the change of a function along them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesvd
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.scatter import Scatter
from rcma_opt._searchers.gradient.principal import ROWS_AT_ONCE, triangle_of

STEP = 0.01  # The step of a slope, in standard errors.
SHARE = 1e-6  # A parameter with so small a share of the null space is outside it.


class Axes(NamedTuple):
    """Steps in the parameters, one in each row, that have independent effects.

    Attributes
    ----------
    root : numpy.ndarray
        Each changes the residuals by one, so that ``root.T @ root`` inverts J'J.
    null : numpy.ndarray
        These leave the residuals as they are.
    loose : numpy.ndarray of bool
        The parameters that the `null` steps move.
    """

    root: Array
    null: Array
    loose: np.ndarray


@functools.cache
def _upper(count: int) -> Array:
    return np.triu(np.ones((count, count)))


def axes_of(jac: Array, resolution: float) -> Axes:
    """Return the axes of a finite Jacobian, whatever the units of its columns."""
    count = jac.shape[1]
    if not count <= len(jac) <= ROWS_AT_ONCE:
        jac = np.vstack([triangle_of(jac), np.zeros((count, count))])
    jac = dgeqrf(jac)[0][:count] * _upper(count)  # R of QR has the same normal matrix.
    lengths = np.hypot.reduce(jac, axis=0, initial=0.0)  # Squares might overflow.
    lengths[lengths == 0] = 1
    _, values, axes, _ = dgesvd(jac / lengths)
    steps = axes / lengths
    if values[-1] > (least := resolution * values[0]):
        return Axes(steps / values[:, None], steps[:0], np.zeros(len(steps), bool))
    kept = values > least
    loose = np.square(axes[~kept]).sum(axis=0) > SHARE
    return Axes(steps[kept] / values[kept, None], steps[~kept] * loose, loose)


def error_axes(result: OptimizeResult, scatter: Scatter) -> Axes:
    """Return steps of one standard error, and those along which none is known.

    They come from the Jacobian, since a covariance loses half of the digits where
    parameters are closely tied.
    """
    variances = result.covariance.diagonal()
    fitted, unknown = variances > 0, variances == math.inf
    units = np.eye(len(fitted))
    if not (fitted.any() and np.isfinite(result.jac).all()):
        return Axes(units[:0], units[unknown], unknown)
    jac = scatter.deflated(result.jac)
    root, null, loose = axes_of(jac[:, fitted], scatter.resolution)
    unsure = unknown.copy()
    unsure[fitted] &= ~loose
    root = root @ units[fitted] * math.sqrt(scatter.variance)
    return Axes(root, np.vstack([null @ units[fitted], units[unsure]]), unknown)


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
