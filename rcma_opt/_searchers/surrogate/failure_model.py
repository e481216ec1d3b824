"""Where evaluations fail, as a surface between the failures and the successes."""

import math

import numpy as np
from scipy.special import log_ndtr

from rcma_opt._core.state import Array

# The usual size of the surface's bend, and of its misfit, in units of a first step.
BEND, MISFIT = 0.3, 0.05
BLUR = 0.01  # The surface's own width, in units of the region's radius.
SWEEPS = 20
# Failures teach most, so this share of the points may fail. Each one beyond that adds
# so many deviations to the margin of safety.
ALLOWED_SHARE, SAFETY = 0.18, 0.3


class FailureModel:
    """A probit classifier, fitted by expectation propagation (Minka 2001).

    Its level is a plane with a slight bend, and is positive where evaluations fail. It
    fits closely near the origin, and loosely far from it. A regression on the labels
    could not tell how little one failure says of the surface's slant.

    Parameters
    ----------
    axes, size
        Those of the region. The model is round in the variables, whatever its shape.
    excess : float
        The failures so far, less those that `ALLOWED_SHARE` allows.
    """

    def __init__(
        self, z: Array, failed: np.ndarray, axes: Array, size: float, excess: float
    ) -> None:
        self.safety = min(max(SAFETY * (1 + excess), 0), 3)
        self.axes, self.bend = axes / size, BEND * size
        z, signs = z.dot(self.axes), np.where(failed, 1, -1)
        squares = (z * z).sum(axis=1)
        rows = np.c_[np.ones(len(z)), z, self.bend * squares] * signs[:, None]
        noise = BLUR**2 + (MISFIT * size * squares) ** 2
        precisions, pulls = np.zeros((2, len(z)))
        for _ in range(SWEEPS):
            self.covariance = np.linalg.inv(
                np.eye(rows.shape[1]) + rows.T * precisions @ rows
            )
            self.mean = self.covariance @ (pulls @ rows)
            variances = (rows @ self.covariance * rows).sum(axis=1)
            # Each point's level as the other points predict it, and then given its
            # label.
            spread = 1 / np.fmax(1 / variances - precisions, 1e-9 / variances)
            centre = spread * (rows @ self.mean / variances - pulls)
            total = np.sqrt(spread + noise)
            u = centre / total
            hazard = np.exp(-u * u / 2 - math.log(math.tau) / 2 - log_ndtr(u))
            shrink = np.clip(hazard * (u + hazard), 0, 1) / total**2
            wanted = shrink / np.fmax(1 - spread * shrink, 1e-9)
            pull = hazard / total * (1 + spread * wanted) + centre * wanted
            precisions += 0.6 * (wanted - precisions)
            pulls += 0.6 * (pull - pulls)
        self.unit = float(np.linalg.norm(self.mean[1:])) or 1.0

    def zero(self) -> Array:
        """Return the level at which a failure is as likely as not."""
        return np.zeros(1)

    def predict(self, z: Array, deviations: float) -> tuple[Array, Array]:
        """Return a level that is seldom exceeded, and its gradient."""
        z = z.dot(self.axes)
        row = np.concatenate([[1.0], z, [self.bend * z.dot(z)]])
        image = self.covariance.dot(row)
        deviation = math.sqrt(max(row.dot(image), 1e-300))
        weights = (self.mean + self.safety * image / deviation) / self.unit
        slopes = weights[1:-1] + 2 * self.bend * z * weights[-1]
        return np.array([row.dot(weights)]), self.axes.dot(slopes)[None]
