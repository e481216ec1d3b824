"""The robust losses of `scipy.optimize.least_squares`, as sums of squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._optimizer.outcomes import Differentiated

# The plain residuals travel with the softened ones, times this power of two: that loses
# none of their bits, and adds nothing to the cost.
WEIGHTLESS = 2.0**-200

# Of z, the squared residual: rho, its slope rho', and rho' + 2 z rho''.
LOSSES: dict[str, tuple[Callable[[Array], Any], ...]] = {
    "soft_l1": (
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: 1.0 * (z <= 1),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
    "arctan": (
        np.arctan,
        lambda z: 1 / (1 + z**2),
        lambda z: (1 - 3 * z**2) / (1 + z**2) ** 2,
    ),
}


def loss_of(loss: Any, f_scale: Any) -> "Loss | None":
    """Check both arguments, and return None for plain squares."""
    if not 0 < real("f_scale", f_scale) < math.inf:
        raise ValueError(
            f"f_scale must be a positive number, not {f_scale!r}: give the size of "
            "residual beyond which a point counts as an outlier."
        )
    names = ["linear", *LOSSES]
    if not (callable(loss) or (isinstance(loss, str) and loss in names)):
        raise ValueError(f"loss must be one of {names} or a callable, not {loss!r}.")
    return None if loss == "linear" else Loss(loss, float(f_scale))


class Loss:
    """Turns residuals into a vector whose sum of squares is their robust loss."""

    def __init__(self, rho: Any, scale: float) -> None:
        self.rho, self.scale = rho, scale

    def soften(self, residuals: Array) -> Array:
        """Return the softened residuals, followed by the weightless plain ones."""
        plain = np.ma.getdata(residuals)
        if not np.isfinite(plain).any():
            return residuals
        with np.errstate(all="ignore"):
            soft = np.copysign(self.scale * np.sqrt(self._term(0, plain)), plain)
        both = np.concatenate([soft, WEIGHTLESS * plain])
        if np.ma.is_masked(residuals):
            return np.ma.array(both, mask=np.tile(np.ma.getmaskarray(residuals), 2))
        return both

    def soften_both(self, residuals: Array, jac: Array) -> Differentiated:
        """Return what `soften` does, and its Jacobian."""
        both, plain = self.soften(residuals), np.ma.getdata(residuals)
        soft = np.ma.getdata(both)[: len(plain)]
        with np.errstate(all="ignore"):
            slopes = self._term(1, plain)
            factors = np.where(soft == 0, np.sqrt(slopes), slopes * plain / soft)
            factors[~np.isfinite(factors)] = 0  # Under a mask.
            rows = np.vstack([factors[:, None] * jac, WEIGHTLESS * jac])
        return Differentiated(both, rows)

    def applied_to(self, objective: Objective) -> Objective:
        """Return the objective whose residuals, and any Jacobian, are softened."""
        softened = replace(objective, func=partial(_call, objective.func, self))
        if objective.jac is None:
            return replace(softened, read=lambda raw: self.soften(objective.read(raw)))
        return _WithJac(**vars(softened), loss=self)

    def plain(self, softened: Array) -> Array:
        """Return the plain part of such a vector, or of its Jacobian."""
        return softened[len(softened) // 2 :] / WEIGHTLESS

    def weights(self, residuals: Array) -> tuple[Array, Array]:
        """Return the factors of the gradient's terms, and of the Jacobian's rows."""
        with np.errstate(all="ignore"):
            slopes, curvatures = self._term(1, residuals), self._term(2, residuals)
        return slopes, np.sqrt(np.fmax(curvatures, EPSILON))

    def _term(self, order: int, residuals: Array) -> Array:
        z = np.square(residuals / self.scale)
        if isinstance(self.rho, str):
            return LOSSES[self.rho][order](z)
        rows = np.asarray(self.rho(z), float)
        if rows.shape != (3, len(z)) or (rows[0] < -1e-12).any():
            raise ValueError(
                f"loss(z) must return an array of shape {(3, len(z))}: values that are "
                f"not negative, and their two derivatives. It returned {rows!r}."
            )
        return (np.maximum(rows[0], 0), rows[1], rows[1] + 2 * z * rows[2])[order]


@dataclass(frozen=True, kw_only=True)
class _WithJac(Objective):
    """Softens residuals only once their Jacobian has been checked against them."""

    loss: Loss

    def read_at(self, x: Array, returned: Any) -> Any:
        read = super().read_at(x, returned)
        if type(read) is Differentiated:
            return self.loss.soften_both(*read)
        return self.loss.soften(read)


def _call(fun: Callable[..., Any], loss: Loss, *args: Any) -> Any:
    """Call `fun`. The loss comes along, so that a checkpoint notices another one."""
    return fun(*args)
