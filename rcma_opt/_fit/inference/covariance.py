"""A result in the form of `scipy.optimize.least_squares`, with a covariance."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.space import Space
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian
from rcma_opt._searchers.gradient.principal import RESOLUTION, triangle_of

# A fit is held if a free step would gain this share of its cost, and move a parameter
# by this share of its size.
HELD = 1e-7
SAME_VARIANCE = 1.5  # The most by which the two step sizes may differ, as a factor.
BENT = 0.25  # A slope that changes by this share over two standard errors.
CURE = (
    "If the model runs an adaptive solver or rounds its values, tighten its tolerances."
)


def in_least_squares_form(result: OptimizeResult) -> OptimizeResult:
    """Call the value `cost`, and the residuals `fun`."""
    result.cost, result.fun = result.fun, result.pop("residuals", np.empty(0))
    result.status = int(result.success)
    return result


def add_slopes(
    result: OptimizeResult, space: Space, solution: Solution, loss: Loss | None
) -> None:
    """Add the Jacobian, and the fields that follow from it."""
    x, residuals = result.x, np.ma.getdata(result.fun)
    jac = solution.jacobian
    if loss and len(residuals):
        result.cost = max(result.cost - loss.offset, 0.0)
        result.optima_energies = result.optima_energies - loss.offset
        slopes, weights = loss.weights(residuals)
        softening = loss.slopes(residuals)  # The searchers see softened residuals.
        jac = jac / np.where(softening > 0, softening, np.inf)[:, None]
        result.jac, result.grad = jac * weights[:, None], jac.T @ (slopes * residuals)
    else:
        result.jac, result.grad = jac, jac.T @ residuals
    sides = (x == space.high).astype(int) - (x == space.low)
    result.active_mask = _fitted(space, result.x) * sides
    result.optimality = float(abs(result.grad * (result.active_mask == 0)).max())


def add_covariance(
    result: OptimizeResult,
    space: Space,
    solution: Solution,
    names: Sequence[str],
    freedom: int,
    absolute: bool,
) -> str:
    """Add the covariance, and return the reason for any infinite entry.

    Unless it is `absolute`, it is scaled by the residuals' variance.
    """
    fitted, count = _fitted(space, result.x), len(result.x)
    block = np.ix_(fitted, fitted)
    result.covariance = np.zeros((count, count))
    result.covariance[block] = np.inf
    if doubt := _obstacle(result, space, solution):
        return doubt
    if freedom < 1 - absolute:
        return (
            "The data do not determine the parameters' errors: that takes more "
            "residuals than parameters."
        )
    if not fitted.any():
        return ""
    checked = solution.checked
    assert checked
    if not (result.jac.any() or checked.level.any()):
        return (
            "The data do not determine the parameters, for none has any effect here. "
            "This is probably no fit at all: give a guess of each one's size."
        )
    inverse, loose = _inverse_of_normal(result.jac[:, fitted], checked.resolution)
    unsure = _unsure(checked)[fitted[_continuous(space)]] & ~loose
    covariance = inverse * (1.0 if absolute else 2 * result.cost / freedom)
    covariance[loose | unsure], covariance[:, loose | unsure] = np.inf, np.inf
    result.covariance[block] = covariance
    doubts, labels = [], np.array(names)[fitted]
    level = checked.level[fitted[_continuous(space)]]
    if listed := ", ".join(labels[loose & ~level]):
        doubts.append(f"The data do not determine {listed}: other values fit as well.")
    if listed := ", ".join(labels[level]):
        doubts.append(
            f"The fit has no slope in {listed}, as at an edge or at zero width, so no "
            "standard error applies. The other errors hold for these values."
        )
    if listed := ", ".join(labels[unsure]):
        doubts.append(f"The errors of {listed} change with the step size. {CURE}")
    return " ".join(doubts)


def skewed(result: OptimizeResult, space: Space, solution: Solution) -> np.ndarray:
    """Say within whose error bars the model curves, or a bound lies."""
    margins = 2 * np.sqrt(result.covariance.diagonal())
    bends, checked = np.zeros(len(margins)), solution.checked
    if checked:
        fitted = _continuous(space)
        bends[fitted] = checked.bends / np.where(space.log, result.x, 1)[fitted]
    margins[margins == np.inf] = 0
    room = np.minimum(result.x - space.low, space.high - result.x)
    return (margins > room) | (margins * bends > BENT)


def degrees_of_freedom(result: OptimizeResult, space: Space) -> int:
    """Return the unmasked residuals, less the fitted parameters."""
    return int(np.ma.count(result.fun) - _fitted(space, result.x).sum())


def has_converged(result: OptimizeResult, space: Space, solution: Solution) -> bool:
    """Say whether any descent has reached a minimum."""
    if result.success or solution.has_descended:
        return result.cost < np.inf and not result.get("maxcv")
    return _is_measured(result) and not _is_held(result, _fitted(space, result.x))


def _fitted(space: Space, x: Array) -> np.ndarray:
    return _continuous(space) & space.in_use(x)


def _continuous(space: Space) -> np.ndarray:
    """Say which variables have a row in a checked Jacobian."""
    return space.free & ~space.integer


def _is_measured(result: OptimizeResult) -> bool:
    return bool(np.isfinite(result.optimality) and len(result.fun))


def _obstacle(result: OptimizeResult, space: Space, solution: Solution) -> str:
    """Return why no parameter has an error, if that is so."""
    fitted, checked = _fitted(space, result.x), solution.checked
    constrained = solution.is_constrained and (result.success or checked)
    if constrained and (not _is_measured(result) or _is_held(result, fitted)):
        return (
            "The covariance is unknown where a constraint holds the fit: for error "
            "bars, use it to eliminate a parameter."
        )
    if result.cost == np.inf:
        return (
            "One NaN among the residuals spoils a point, as does a mask that other "
            "points lack: look for NaN in the data, and leave it out with "
            "numpy.ma.masked_invalid."
        )
    if solution.is_noisy:
        return (
            "The covariance is unknown, since the model's own random noise hides its "
            "Jacobian. For error bars, fix the model's seed and leave noisy out."
        )
    if fitted.any() and not checked:
        cure = " Leave out target, which ends it short of the minimum."
        return "The run ended with no Jacobian at x, so the covariance is unknown." + (
            cure * (result.stop_reason == "target")
        )
    if checked and not checked.holds:
        return (
            "The covariance is unknown, since no two step sizes give the same "
            f"Jacobian at x. {CURE}"
        )
    return ""


def _is_held(result: OptimizeResult, fitted: np.ndarray) -> bool:
    """Say whether a Gauss-Newton step that ignores the constraints would still gain."""
    inside = fitted & (result.active_mask == 0)
    if not inside.any():
        return False
    gradient = result.grad[inside]
    step = _inverse_of_normal(result.jac[:, inside])[0] @ gradient
    moves = (abs(step) > HELD * abs(result.x[inside])).any()
    return bool(moves and step @ gradient > HELD * result.cost)


def _unsure(checked: CheckedJacobian) -> np.ndarray:
    """Say which parameters have other variances at the second step size."""
    first, second = (
        _inverse_of_normal(jac, checked.resolution)[0].diagonal()
        for jac in (checked.rows.T, checked.second)
    )
    return np.maximum(first, second) > SAME_VARIANCE * np.minimum(first, second)


def root_of_inverse(jac: Array, resolution: float) -> tuple[Array, np.ndarray]:
    """Return R, where R'R inverts J'J, and which parameters lie in its null space."""
    triangle = triangle_of(jac)
    lengths = np.hypot.reduce(triangle, axis=0, initial=0.0)
    lengths[lengths == 0] = 1
    _, values, axes = np.linalg.svd(triangle / lengths)
    kept = values > resolution * values[0]
    null = (axes[~kept] ** 2).sum(axis=0) > 1e-6
    return axes[kept] / values[kept, None] / lengths, null


def _inverse_of_normal(
    jac: Array, resolution: float = RESOLUTION
) -> tuple[Array, np.ndarray]:
    root, null = root_of_inverse(jac, resolution)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = root.T @ root
    return inverse, null | ~np.isfinite(inverse.diagonal())
