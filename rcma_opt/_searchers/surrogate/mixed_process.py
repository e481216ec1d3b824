"""A Gaussian process over a whole box, in which some variables have no order."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize

from rcma_opt._core.state import Array

# The usual variances of the joint term, of the additive term and of the noise.
USUAL_VARIANCES = 0.7, 0.5, 1e-3
LEAST_NOISE = 1e-7
LENGTH = 0.3  # The usual one, times the root of the variables (Hvarfner et al. 2024).
OPTION_GAP = 0.4  # The squared distance between two options.
IDLE = 0.5 + 0.7j  # A variable that is not in use lies here, beside its range.
# The logarithm of a length has this prior deviation, and that of a variance twice it.
PRIOR_DEVIATION = 1.0
STEPS = 12  # Each fit of those logarithms takes so many steps.


def usual_logs(variables: int) -> Array:
    """Return the logarithms of the lengths and the variances that a fit starts from."""
    return np.log([*[LENGTH * math.sqrt(variables)] * variables, *USUAL_VARIANCES])


class MixedProcess:
    """A model of some columns of values, at points `z` of the unit cube.

    The kernel is Matérn's 5/2 in all the variables, plus Cauchy's in each one alone.
    Two options are at a fixed distance unless they are equal, as in CASMOPOLITAN (Wan
    et al. 2021). A variable that is not in use is NaN. With `tunes`, the `logs` move
    towards their likeliest values. Far from the points, it expects their mean plus
    `pessimism` of their deviations.

    Attributes
    ----------
    smoothed : numpy.ndarray
        The predictions at `z`.
    """

    def __init__(
        self,
        z: Array,
        values: Array,
        unordered: np.ndarray,
        logs: Array,
        tunes: bool,
        pessimism: float = 0.0,
    ) -> None:
        self.z, self.unordered, self.logs = z, unordered, logs
        self.scale = values.std(axis=0) + 1e-300
        self.mean = values.mean(axis=0) + pessimism * self.scale
        self.y = (values - self.mean) / self.scale
        if tunes:
            limits = [(-4.0, 4.0)] * (len(logs) - 1) + [(math.log(LEAST_NOISE), 1.0)]
            self.logs = minimize(
                self._misfit, logs, (), "L-BFGS-B", True, bounds=limits,
                options={"maxfun": STEPS},
            ).x  # fmt: skip
        self._factorise(self._kernel(z)[0])
        self.alpha = self.root.T @ (self.root @ self.y)
        self.smoothed = values - self.scale * math.exp(self.logs[-1]) * self.alpha

    def expect(self, z: Array) -> None:
        """Be certain of the predictions at these points (a kriging believer)."""
        if len(z):
            self.z = np.vstack([self.z, z])
            self._factorise(self._kernel(self.z)[0])
            self.alpha = np.pad(self.alpha, [(0, len(z)), (0, 0)])

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return each column's mean and deviation, in a row for each point."""
        kernel = self._kernel(z)[0]
        whitened = kernel @ self.root.T
        known = np.einsum("ij,ij->i", whitened, whitened)
        variance = np.maximum(np.exp(self.logs[-3:-1]).sum() - known, 1e-12)
        deviation = np.sqrt(variance)[:, None]
        return self.mean + self.scale * (kernel @ self.alpha), self.scale * deviation

    def _spans(self, z: Array) -> Iterator[Array]:
        """Yield 1 plus each variable's squared distances from the known points.

        Their unit is the length of that variable alone. Each is a product of thin
        matrices, and overwrites the last, which is far faster than differences.
        """
        rates = len(z.T) * np.exp(-2 * self.logs[:-3])
        x, y = (
            np.sqrt(rates)[:, None] * np.where(np.isnan(each.T), IDLE, each.T)
            for each in (z, self.z)
        )
        left = np.stack([1 + abs(x) ** 2, x.real, x.imag, np.ones(x.shape)], axis=2)
        right = np.stack([np.ones(y.shape), -2 * y.real, -2 * y.imag, abs(y) ** 2], 1)
        span = np.empty((len(z), len(self.z)))
        for i, is_unordered in enumerate(self.unordered.tolist()):
            if is_unordered:
                yield 1 + OPTION_GAP * rates[i] * (x[i, :, None] != y[i])
            else:
                yield np.dot(left[i], right[i], out=span)

    def _kernel(self, z: Array) -> tuple[Array, Array, Array]:
        """Return it, its additive term, and the joint one's slope by the mean span."""
        n, (joint, additive) = len(z.T), np.exp(self.logs[-3:-1])
        spans, parts = np.zeros((2, len(z), len(self.z)))
        for span in self._spans(z):
            spans += span
            parts += np.reciprocal(span, out=span)
        parts *= additive / n
        squares = abs(5 / n * spans - 5)
        r = np.sqrt(squares)
        decay = joint * np.exp(-r)
        slope = decay * (1 + r)
        return slope + decay * squares / 3 + parts, parts, slope

    def _factorise(self, kernel: Array) -> None:
        """Set `root`, the inverse of the covariance's Cholesky factor."""
        covariance = kernel + math.exp(self.logs[-1]) * np.eye(len(kernel))
        factor, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        self.root = dtrtri(factor, lower=True, overwrite_c=True)[0]

    def _misfit(self, logs: Array) -> tuple[float, Array]:
        """Return the negative logarithm of the posterior, and its gradient."""
        self.logs, n, columns = logs, len(logs) - 3, len(self.y.T)
        kernel, parts, slope = self._kernel(self.z)
        self._factorise(kernel)
        precision = self.root.T @ self.root
        alpha = precision @ self.y
        excess = (precision - alpha @ alpha.T / columns) / 2
        slope *= 5 / 3 / n * excess
        weights, gradient = 2 * math.exp(logs[-2]) / n * excess, []
        for span in self._spans(self.z):
            gaps = span - 1
            by_joint = np.vdot(slope, gaps)
            gaps /= np.square(span, out=span)
            gradient.append(by_joint + np.vdot(weights, gaps))
        by_parts = np.vdot(excess, parts)
        noise = math.exp(logs[-1]) * excess.trace()
        gradient += [np.vdot(excess, kernel) - by_parts, by_parts, noise]
        deviations = PRIOR_DEVIATION * np.array([*[1] * n, 2, 2, 4])
        pull = (logs - usual_logs(n)) / deviations
        misfit = (
            np.vdot(alpha, self.y) / columns / 2 - np.log(self.root.diagonal()).sum()
        )
        return float(misfit + pull @ pull / 2), gradient + pull / deviations
