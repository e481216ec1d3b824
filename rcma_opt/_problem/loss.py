"""SciPy's robust losses, and the likelihood of counts, as sums of squares."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn

# Each has rho, its slope rho' and rho' + 2 z rho'', where z is a squared residual.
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

# An empty bin's deviance has this added to its mean, which makes its root smooth at
# zero and changes the cost by a constant.
EMPTY = 1e-4
LEAST_SHARE = 1e-12  # A mean below this share of its count is lost in rounding.
PENALTY = 1e4  # The cost for each unit of a negative mean, which leads a search back.


def loss_of(loss: Any, f_scale: Any) -> "Loss | None":
    """Check both arguments, and return None for plain squares."""
    if not 0 < real("f_scale", f_scale) < math.inf:
        raise ValueError(
            f"f_scale must be a positive number, not {f_scale!r}: give the size of "
            "residual beyond which a point counts as an outlier."
        )
    if f_scale != 1 and (isinstance(loss, Poisson) or loss == "linear"):
        warn(
            "f_scale has no effect without a robust loss: pass one, such as "
            "loss='soft_l1', or leave f_scale out."
        )
    if isinstance(loss, Poisson):
        return loss
    if isinstance(loss, str) and loss == "poisson":
        raise ValueError(
            "loss='poisson' needs the counts themselves, and not just residuals: use "
            "rcma_curve_fit."
        )
    names = ["linear", *LOSSES]
    if not (callable(loss) or (isinstance(loss, str) and loss in names)):
        raise ValueError(f"loss must be one of {names} or a callable, not {loss!r}.")
    return None if loss == "linear" else Loss(loss, float(f_scale))


class Loss:
    """Turns residuals into a vector whose sum of squares is their robust loss."""

    def __init__(self, rho: Any, scale: float) -> None:
        self.rho, self.scale = rho, scale
        self.offset = 0.0  # The cost of a perfect fit.

    def name(self) -> str | None:
        """Return its name, unless it is a function of the user's."""
        return self.rho if isinstance(self.rho, str) else None

    def soften(self, residuals: Array) -> Array:
        """Return the softened residuals."""
        with np.errstate(all="ignore"):
            softened = self.scale * np.sqrt(self._term(0, residuals))
        return np.where(
            np.isfinite(residuals), np.copysign(softened, residuals), np.nan
        )

    def slopes(self, residuals: Array) -> Array:
        """Return the slope of each softened residual by its plain one."""
        softened = self.soften(residuals)
        with np.errstate(all="ignore"):
            slopes = self._term(1, residuals)
            return np.where(
                softened == 0, np.sqrt(slopes), slopes * residuals / softened
            )

    def pulls(self, residuals: Array) -> Array:
        """Return the slope of the cost by each residual."""
        with np.errstate(all="ignore"):
            return self._term(1, residuals) * residuals

    def curvatures(self, residuals: Array) -> Array:
        """Return the slopes of those, which may be negative."""
        with np.errstate(all="ignore"):
            return self._term(2, residuals)

    def weights(self, residuals: Array) -> Array:
        """Return the factors that give the Jacobian's rows that curvature."""
        return np.sqrt(np.fmax(self.curvatures(residuals), EPSILON))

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


class Poisson(Loss):
    """Turns means less counts into deviance residuals (McCullagh and Nelder 1989)."""

    def __init__(self, counts: Array) -> None:
        Loss.__init__(self, None, 1.0)
        self.counts, self.offset = counts, EMPTY * float((counts == 0).sum())

    def soften(self, residuals: Array) -> Array:
        """Return a vector whose sum of squares is the deviance."""
        counts, means = self.counts, residuals + self.counts
        with np.errstate(all="ignore"):
            excess = np.maximum(residuals / counts, LEAST_SHARE - 1)
            halves = np.where(
                counts > 0, counts * (excess - np.log1p(excess)), self._means(residuals)
            )
            halves = np.maximum(halves, 0) + PENALTY * np.maximum(-means, 0)
            return np.where((residuals < 0) & (counts > 0), -1, 1) * np.sqrt(2 * halves)

    def slopes(self, residuals: Array) -> Array:
        """Return the slope of each deviance residual by its mean."""
        softened, means = self.soften(residuals), self._means(residuals)
        pulls = np.where(residuals < -self.counts, -PENALTY, self.pulls(residuals))
        with np.errstate(all="ignore"):
            return np.where(abs(softened) > 1e-6, pulls / softened, means**-0.5)

    def pulls(self, residuals: Array) -> Array:
        """Return the score."""
        return 1 - self.counts / self._means(residuals)

    def curvatures(self, residuals: Array) -> Array:
        """Return Fisher's information."""
        return 1 / np.maximum(residuals + self.counts, LEAST_SHARE**2)

    def _means(self, residuals: Array) -> Array:
        counts = self.counts
        means = np.maximum(residuals + counts, LEAST_SHARE * counts)
        return means + EMPTY * (counts == 0)
