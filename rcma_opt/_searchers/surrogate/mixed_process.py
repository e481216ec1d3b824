"""A Gaussian process over a whole box, in which some variables have no order."""

import math

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize

from rcma_opt._core.state import Array

# The usual variances of the joint term, of the additive term and of the noise.
USUAL_VARIANCES = 0.7, 0.5, 1e-3
LEAST_NOISE = 1e-7
LENGTH = 0.4  # The usual one, times the root of the variables (Hvarfner et al. 2024).
OPTION_GAP = 0.4  # The squared distance between two options.
# The logarithm of a length has this prior deviation, and that of a variance twice it.
PRIOR_DEVIATION = 1.0
STEPS = 12  # Each fit of those logarithms takes so many steps.


def usual_logs(variables: int) -> Array:
    """Return the logarithms of the lengths and the variances that a fit starts from."""
    return np.log([*[LENGTH * math.sqrt(variables)] * variables, *USUAL_VARIANCES])


class MixedProcess:
    """A model of some columns of values, at points `z` of the unit cube.

    The kernel is Matérn's 5/2 in all the variables, plus a term for each one alone.
    Two options are at a fixed distance unless they are equal, as in CASMOPOLITAN (Wan
    et al. 2021). With `tunes`, the `logs` move towards their likeliest values.
    """

    def __init__(
        self, z: Array, values: Array, unordered: np.ndarray, logs: Array, tunes: bool
    ) -> None:
        self.z, self.unordered, self.logs = z, unordered, logs
        self.mean, self.scale = values.mean(axis=0), values.std(axis=0) + 1e-300
        self.y = (values - self.mean) / self.scale
        gaps = self._gaps(z)
        if tunes:
            limits = [(-4.0, 4.0)] * (len(logs) - 1) + [(math.log(LEAST_NOISE), 1.0)]
            self.logs = minimize(
                self._misfit, logs, (gaps,), "L-BFGS-B", True, bounds=limits,
                options={"maxfun": STEPS},
            ).x  # fmt: skip
        self.factor = self._factorise(self._kernel(gaps)[0])
        self.alpha = cho_solve((self.factor, True), self.y)

    def expect(self, z: Array) -> None:
        """Be certain of the predictions at these points (a kriging believer)."""
        if len(z):
            self.z = np.vstack([self.z, z])
            self.factor = self._factorise(self._kernel(self._gaps(self.z))[0])
            self.alpha = np.pad(self.alpha, [(0, len(z)), (0, 0)])

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return each column's mean and deviation, in a row for each point."""
        kernel = self._kernel(self._gaps(z))[0]
        whitened = solve_triangular(
            self.factor, kernel.T, lower=True, check_finite=False
        )
        variance = np.exp(self.logs[-3:-1]).sum() - (whitened * whitened).sum(axis=0)
        deviation = np.sqrt(np.maximum(variance, 1e-12))[:, None]
        return self.mean + self.scale * (kernel @ self.alpha), self.scale * deviation

    def _gaps(self, z: Array) -> Array:
        """Return the squared distances from the known points, along each variable."""
        gaps = np.square(z.T[:, :, None] - self.z.T[:, None, :])
        gaps[self.unordered] = OPTION_GAP * (gaps[self.unordered] > 0)
        return gaps

    def _kernel(self, gaps: Array) -> tuple[Array, Array, Array, Array]:
        """Return it, its joint term, that one's decay, and the additive terms."""
        rates, (joint, additive, _) = (
            np.exp(-2 * self.logs[:-3]),
            np.exp(self.logs[-3:]),
        )
        r = np.sqrt(5 * np.tensordot(rates, gaps, 1))
        decay = joint * np.exp(-r)
        whole = decay * (1 + r + r * r / 3)
        # Each of these is a Cauchy kernel, whose length is that of one variable alone.
        parts = 1 / (1 + (len(rates) * rates)[:, None, None] * gaps)
        return whole + additive * parts.mean(axis=0), whole, decay * (1 + r), parts

    def _factorise(self, kernel: Array) -> np.ndarray:
        return np.linalg.cholesky(
            kernel + math.exp(self.logs[-1]) * np.eye(len(kernel))
        )

    def _misfit(self, logs: Array, gaps: Array) -> tuple[float, Array]:
        """Return the negative logarithm of the posterior, and its gradient."""
        self.logs, (count, columns) = logs, self.y.shape
        kernel, whole, slope, parts = self._kernel(gaps)
        factor = self._factorise(kernel)
        precision = cho_solve((factor, True), np.eye(count), check_finite=False)
        alpha = precision @ self.y
        excess = (precision - alpha @ alpha.T / columns).ravel() / 2
        n, additive = len(gaps), math.exp(logs[-2])
        gaps, parts = gaps.reshape(n, -1), parts.reshape(n, -1)
        lengths = 5 / 3 * np.exp(-2 * logs[:-3]) * (gaps @ (excess * slope.ravel()))
        lengths += 2 * additive / n * ((parts - parts * parts) @ excess)
        noise = math.exp(logs[-1]) * excess[:: count + 1].sum()
        gradient = np.r_[
            lengths, excess @ whole.ravel(), additive * parts.mean(0) @ excess, noise
        ]
        deviations = PRIOR_DEVIATION * np.r_[np.ones(n), 2, 2, 4]
        pull = (logs - usual_logs(n)) / deviations
        misfit = np.log(factor.diagonal()).sum() + (alpha * self.y).sum() / columns / 2
        return float(misfit + pull @ pull / 2), gradient + pull / deviations
