"""A result in the form of `scipy.optimize.least_squares`, with a covariance."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._genetics.niches import distance
from rcma_opt._optimizer.engine import Engine

SAME_POINT = 1e-5  # How far from the answer its Jacobian may have been measured.
# With columns of one length, finite differences cannot tell a singular value this much
# below the largest from zero.
RESOLUTION = 1e-7
# A fit is held if a free step would gain this share of its cost, and move a parameter
# by this share of its size.
HELD = 1e-7
ROWS_AT_ONCE = 50_000


def in_least_squares_form(result: OptimizeResult) -> OptimizeResult:
    """Call the value `cost`, and the residuals `fun`."""
    result.cost, result.fun = result.fun, result.pop("residuals", np.empty(0))
    result.status = int(result.success)
    return result


def add_slopes(result: OptimizeResult, engine: Engine) -> OptimizeResult:
    """Add the fields that follow from the Jacobian, or say why they do not."""
    space, x = engine.space, result.x
    fitted = space.free & ~space.integer
    result.jac = jac = _jacobian(engine, len(result.fun))
    result.grad = jac.T @ np.ma.getdata(result.fun)
    result.active_mask = fitted * ((x == space.high).astype(int) - (x == space.low))
    result.optimality = float(abs(result.grad * (result.active_mask == 0)).max())
    result.covariance = np.zeros((len(x), len(x)))
    block, spare = np.ix_(fitted, fitted), np.ma.count(result.fun) - fitted.sum()
    result.covariance[block], doubt = np.inf, ""
    measured = np.isfinite(result.optimality) and len(result.fun)
    constrained = engine.context.traits.constraints and result.success
    if constrained and (not measured or _is_held(result, fitted)):
        doubt = (
            "The covariance is unknown where a constraint holds the fit: for error "
            "bars, use it to eliminate a parameter."
        )
    elif result.cost == np.inf:
        doubt = (
            "One NaN among the residuals spoils a point, as does a mask that other "
            "points lack: look for NaN in the data, and leave it out with "
            "numpy.ma.masked_invalid."
        )
    elif not measured:
        doubt = "The run ended with no Jacobian at x, so the covariance is unknown."
    elif spare < 1:
        doubt = (
            "The data do not determine the parameters' errors: that takes more "
            "residuals than parameters."
        )
    elif fitted.any():
        inverse, loose = _inverse_of_normal(jac, fitted)
        covariance = inverse * (2 * result.cost / spare)
        covariance[loose], covariance[:, loose] = np.inf, np.inf
        result.covariance[block] = covariance
        if names := ", ".join(f"x[{i}]" for i in np.flatnonzero(fitted)[loose]):
            doubt = f"The data do not determine {names}: other values fit as well."
    if doubt:
        result.message += f" {doubt}"
        if result.success:
            warn(doubt)
    return result


def _is_held(result: OptimizeResult, fitted: np.ndarray) -> bool:
    """Say whether a Gauss-Newton step that ignores the constraints would still gain."""
    inside = fitted & (result.active_mask == 0)
    if not inside.any():
        return False
    gradient = result.grad[inside]
    step = _inverse_of_normal(result.jac, inside)[0] @ gradient
    moves = (abs(step) > HELD * abs(result.x[inside])).any()
    return bool(moves and step @ gradient > HELD * result.cost)


def _jacobian(engine: Engine, count: int) -> Array:
    """Return the latest one at the best point, or else NaN for the fitted variables."""
    space, best, measured = (
        engine.space,
        engine.incumbent,
        engine.context.traits.jacobian,
    )
    fitted = np.flatnonzero(space.free & ~space.integer)
    jac = np.zeros((count, len(best.x)))
    jac[:, fitted] = np.nan
    if measured and count and len(fitted):
        point, model, lengths = measured
        gap = distance(
            space.box.around(best.point).limits,
            point.tolist(),
            best.point.tolist(),
            1.0,
        )
        if gap < SAME_POINT and model.rows is not None and model.complete:
            lengths = lengths * np.where(space.log, best.x, 1)[fitted]
            for variable, row, length in zip(fitted, model.rows, lengths, strict=True):
                jac[:, variable] = row / length
    return jac


def _inverse_of_normal(jac: Array, fitted: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return the pseudo-inverse of J'J, and which parameters lie in its null space."""
    triangle: Any = np.empty((0, fitted.sum()))
    for first in range(0, len(jac), ROWS_AT_ONCE):
        rows = jac[first : first + ROWS_AT_ONCE, fitted]
        triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
    lengths = np.hypot.reduce(triangle, axis=0)
    lengths[lengths == 0] = 1
    _, values, axes = np.linalg.svd(triangle / lengths)
    kept = values > RESOLUTION * values[0]
    root = axes[kept] / values[kept, None] / lengths
    return root.T @ root, (axes[~kept] ** 2).sum(axis=0) > 1e-6
