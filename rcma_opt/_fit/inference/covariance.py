"""The covariance of a fit's parameters, and why any of it is unknown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.ma import MaskedArray

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.axes import axes_of
from rcma_opt._fit.inference.scatter import Scatter, scatter_of
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._fit.parameters import Parameter
from rcma_opt._problem.loss import Loss, Poisson
from rcma_opt._searchers.gradient.principal import RESOLUTION

# A fit is held if a free step would gain this share of its cost, and move a parameter
# by this share of its size.
HELD = 1e-7
BENT = 0.25  # A slope that changes by this share over two standard errors.
ROUNDS = 10  # Each halves the digits by which the errors of small means are off.
CURE = (
    "If the model runs an adaptive solver or rounds its values, tighten its tolerances."
)
ROBUST_CURE = (
    "A feature may rest on one or two outliers: if so, bound its width, or use "
    "loss='cauchy'."
)


class Errors(NamedTuple):
    """All that follows from the slopes at a solution.

    Attributes
    ----------
    jac : numpy.ndarray
        The Jacobian, weighted so that its normal matrix is the cost's curvature.
    root : numpy.ndarray
        Independent steps that each raise chi-square by one, in rows.
    doubt : str
        Why any entry of the covariance is infinite.
    undetermined : numpy.ndarray of bool
        The parameters for which the reason is that other values fit as well.
    """

    covariance: Array
    scatter: Scatter
    jac: Array
    root: Array
    doubt: str
    undetermined: np.ndarray


def errors_of(
    parameters: Sequence[Parameter],
    solution: Solution,
    loss: Loss | None,
    absolute: bool,
) -> Errors:
    """Return a solution's errors. Unless `absolute`, the residuals set their scale."""
    check, residuals, count = solution.check, solution.residuals, len(parameters)
    charged = sum([each.varies and not each.unordered for each in parameters])
    points = residuals.count() if isinstance(residuals, MaskedArray) else len(residuals)
    scatter = scatter_of(solution, int(points) - charged, loss, absolute)
    jac, fitted = _weighted(solution, loss), _fitted(parameters)
    cure = f"{ROBUST_CURE} {CURE}" if scatter.is_robust else CURE
    doubt, loose = _obstacle(parameters, solution, loss, cure), np.zeros(count, bool)
    if not doubt and (doubt := _lack_of_data(solution, scatter)):
        loose = fitted
    if doubt or not check:
        covariance = np.where(np.outer(fitted, fitted), np.inf, 0.0)
        return Errors(covariance, scatter, jac, covariance[:0], doubt, loose)
    slopes = scatter.deflated(jac)
    if np.count_nonzero(fitted) == count:
        root, _, loose = axes_of(slopes, check.resolution)
    else:
        root, _, loose[fitted] = axes_of(slopes[:, fitted], check.resolution)
        root = root @ np.eye(count)[fitted]
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = root.T.dot(root) * scatter.variance
    loose |= ~np.isfinite(covariance.diagonal())
    if np.count_nonzero(unknown := loose | check.unsure):
        unknown &= fitted
        covariance[np.outer(unknown, fitted) | np.outer(fitted, unknown)] = np.inf
        level, loose = check.level & fitted, loose & ~check.level
        doubt = _doubts(parameters, cure, loose, level, unknown & ~loose & ~level)
    return Errors(covariance, scatter, jac, root, doubt, loose)


def gradient_of(solution: Solution, loss: Loss | None) -> Array:
    """Return the gradient of the cost."""
    residuals = np.asarray(solution.residuals)
    pulls = loss.pulls(residuals) if loss and len(residuals) else residuals
    return pulls.dot(solution.jacobian)


def sides_of(parameters: Sequence[Parameter], x: Array) -> np.ndarray:
    """Return -1 or 1 for each fitted parameter that is on its lower or upper bound."""
    low, high = np.transpose([(each.low, each.high) for each in parameters])
    return _fitted(parameters) * ((x == high).astype(int) - (x == low))


def skewed(
    parameters: Sequence[Parameter], solution: Solution, errors: Array
) -> np.ndarray:
    """Say which parameters have a bend or a bound within two standard errors."""
    margins, x = np.where(errors < np.inf, 2 * errors, 0), solution.x
    bends = solution.check.bends if solution.check else 0.0
    low, high = np.transpose([(each.low, each.high) for each in parameters])
    return (margins > np.minimum(x - low, high - x)) | (margins * bends > BENT)


def has_converged(
    parameters: Sequence[Parameter], solution: Solution, loss: Loss | None
) -> bool:
    """Say whether any descent has reached a minimum."""
    if solution.has_descended:
        return solution.cost < np.inf
    return is_stationary(parameters, solution, loss)


def is_stationary(
    parameters: Sequence[Parameter], solution: Solution, loss: Loss | None
) -> bool:
    """Say whether the slopes are known, and leave no gain within the bounds."""
    return _is_measured(solution) and not _is_held(parameters, solution, loss)


def _fitted(parameters: Sequence[Parameter]) -> np.ndarray:
    return np.array([each.has_slope for each in parameters])


def _is_measured(solution: Solution) -> bool:
    return bool(len(solution.residuals) and np.isfinite(solution.jacobian).all())


def _weighted(solution: Solution, loss: Loss | None) -> Array:
    """Return the Jacobian, with each row weighted by the curvature of its loss.

    Fisher's information takes a mean count near zero for exactly known. So no mean is
    taken for less than its own error, which is what some empty bins can tell.
    """
    jac, residuals = solution.jacobian, np.asarray(solution.residuals)
    if not (loss and len(residuals)):
        return jac
    weights = loss.weights(residuals)
    if not (isinstance(loss, Poisson) and solution.check and _is_measured(solution)):
        return jac * weights[:, None]
    most, weights = weights, np.minimum(weights, 1.0)
    for _ in range(ROUNDS):
        root = axes_of(jac * weights[:, None], solution.check.resolution).root
        errors, before = np.linalg.norm(jac @ root.T, axis=1), weights
        weights = np.minimum(most, np.fmax(errors, 1e-300) ** -0.5)
        if (weights == before).all():
            break
    return jac * weights[:, None]


def _obstacle(
    parameters: Sequence[Parameter], solution: Solution, loss: Loss | None, cure: str
) -> str:
    """Return why the slopes give no parameter an error, if that is so."""
    check = solution.check
    is_done = check or solution.stop_reason in ("converged", "target")
    is_limited = solution.is_constrained and is_done
    if is_limited and not is_stationary(parameters, solution, loss):
        return (
            "The covariance is unknown where a constraint holds the fit: for error "
            "bars, use it to eliminate a parameter."
        )
    if solution.cost == np.inf:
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
    if not check and _fitted(parameters).any():
        hint = " Leave out target, which ends it short of the minimum."
        return "The run ended with no Jacobian at x, so the covariance is unknown." + (
            hint * (solution.stop_reason == "target")
        )
    if check and not check.holds:
        return (
            "The covariance is unknown, since no two step sizes give the same "
            f"Jacobian at x. {cure}"
        )
    return ""


def _lack_of_data(solution: Solution, scatter: Scatter) -> str:
    """Return why the data give no parameter an error, if that is so."""
    if scatter.freedom < 1 - scatter.is_known:
        return (
            "The data do not determine the parameters' errors: that takes more "
            "residuals than parameters."
        )
    check = solution.check
    if check and not (np.count_nonzero(solution.jacobian) or check.level.any()):
        return (
            "The data do not determine the parameters, for none has any effect here. "
            "This is probably no fit at all: give a guess of each one's size."
        )
    return ""


def _doubts(parameters: Sequence[Parameter], cure: str, *kinds: np.ndarray) -> str:
    """Name the parameters that are undetermined, lack a slope or depend on the step."""
    sentences = (
        "The data do not determine {}: other values fit as well.",
        "The fit has no slope in {}, as at an edge or at zero width, so no standard "
        "error applies. The other errors hold for these values.",
        f"The errors of {{}} change with the step size. {cure}",
    )
    names = np.array([each.name for each in parameters])
    return " ".join(
        sentence.format(", ".join(names[kind]))
        for sentence, kind in zip(sentences, kinds, strict=True)
        if kind.any()
    )


def _is_held(
    parameters: Sequence[Parameter], solution: Solution, loss: Loss | None
) -> bool:
    """Say whether a Gauss-Newton step that ignores the constraints would still gain."""
    inside = _fitted(parameters) & (sides_of(parameters, solution.x) == 0)
    if not inside.any():
        return False
    root = axes_of(_weighted(solution, loss)[:, inside], RESOLUTION).root
    pulls = root @ gradient_of(solution, loss)[inside]
    moves = (abs(pulls @ root) > HELD * abs(solution.x[inside])).any()
    return bool(moves and pulls @ pulls > HELD * solution.cost)
