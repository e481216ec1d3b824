"""A Gaussian process that is a quadratic where it can be, and flexible elsewhere."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from rcma_opt._core.state import Array

# The kernel is a weighted sum. These are the usual log-variances of its terms: linear;
# quadratic in the radius, in each variable, and in all pairs; Matérn 5/2 of two
# lengths; noise; and a misfit that grows as the cube of the radius.
USUAL_WEIGHTS = np.log([1, 0.3, 0.3, 0.1, 0.03, 3, 1e-5, 1e-5])
NOISY_WEIGHTS = np.log([1, 0.3, 0.3, 0.1, 0.003, 3, 0.03, 1e-5])
SIGNAL, NOISE = slice(6), 6  # Places in that list.
WEIGHT_DEVIATION = 3.0  # The weights have a normal prior with this deviation.
LENGTHS = 1.5, 6.0
# Rises are modelled as log(1 + rise / knee), with the likeliest of these knees. Their
# unit is the median rise, so the first changes nothing.
KNEES = np.array([1e9, 10, 3, 1, 0.3, 0.1, 0.03])[:, None]


class GaussianProcess:
    """A model of some columns of values, at points `z` around the origin.

    Each fit moves the `weights` of the kernel's terms towards their likeliest values
    (Rasmussen and Williams, Section 5.4), under a prior around the `usual` ones. A
    series of fits so tunes them at little cost. The columns of `variables` turn a point
    into the problem's own variables. If it `warps`, there is one column, and
    predictions are on the scale of the likeliest of `KNEES`.

    Attributes
    ----------
    smoothed : numpy.ndarray
        The predictions at `z`.
    """

    def __init__(
        self,
        z: Array,
        values: Array,
        variables: Array,
        weights: Array,
        usual: Array = USUAL_WEIGHTS,
        warps: bool = False,
    ) -> None:
        self.variables, self.weights, self.usual = variables, weights, usual
        self._place(z)
        self.least = values.min(axis=0)
        rises = values - self.least
        self.scale = np.array([_typical(column) for column in rises.T])
        rises = (rises / self.scale)[None]
        log_slopes = np.zeros(1)
        if warps:
            logs = np.log1p(rises[..., 0] / KNEES)
            rises, log_slopes = (KNEES * logs)[..., None], -logs.sum(axis=1)
            log_slopes[0] += 1  # In doubt, leave the values as they are.
        for _ in range(2):
            self.variances = np.exp(self.weights)
            self._factorise()
            self._solve(rises, log_slopes)
            self.weights = self._likelier_weights()

    def _place(self, z: Array) -> None:
        self.z, self.squares = z, (z * z).sum(axis=1)
        self.powers = z.dot(self.variables) ** 2
        self.products = products = z.dot(z.T)
        squares = self.squares
        materns, self.slopes = _matern(squares[:, None] + squares - 2 * products)
        self.terms = np.array([
            products, np.outer(squares, squares), self.powers.dot(self.powers.T),
            products**2, *materns, np.eye(len(z)), np.diag(squares**3),
        ])  # fmt: skip

    def _factorise(self) -> None:
        """Set `root`, the inverse of the covariance's Cholesky factor."""
        self.constant = 10 * self.variances[SIGNAL].sum()
        covariance = np.tensordot(self.variances, self.terms, 1) + self.constant
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12
        factor, failed = dpotrf(covariance, lower=True)
        if failed:
            raise np.linalg.LinAlgError
        self.root = dtrtri(factor, lower=True)[0]

    def _solve(self, choices: Array, log_slopes: Array) -> None:
        """Fit the likeliest of some transforms of the values, in its own deviations."""
        freedom = max(len(self.z) - 1, 1)
        whitened = self.root @ choices
        variances = (whitened**2).sum(axis=1) / freedom + 1e-30
        choice = np.argmax(log_slopes - freedom / 2 * np.log(variances).sum(axis=1))
        self.deviation = np.sqrt(variances[choice])
        self.alpha = self.root.T.dot(whitened[choice] / self.deviation)
        self.precision = self.root.T.dot(self.root)
        self.outer = self.alpha.dot(self.alpha.T) / len(self.deviation)
        noise = self.variances[NOISE:].dot([np.ones(len(self.z)), self.squares**3])
        self.smoothed = choices[choice] / self.deviation - noise[:, None] * self.alpha

    def _likelier_weights(self) -> Array:
        """Take a step of Fisher scoring, in each weight by itself."""
        terms = self.terms.reshape(len(self.terms), -1)
        seen = self.variances * terms.dot(self.outer.ravel())
        expected = self.variances * terms.dot(self.precision.ravel())
        stiffness = 2 / WEIGHT_DEVIATION**2
        slope = seen - expected - stiffness * (self.weights - self.usual)
        step = slope / (abs(seen + expected) / 2 + stiffness)
        return self.weights + step.clip(-1.5, 1.5)

    def metric_gradient(self) -> Array:
        """Return the log-likelihood's gradient in E, if ``z`` became ``z (1 + E)``."""
        linear, radial, _, pairs = self.variances[:4]
        slopes = np.tensordot(self.variances[4:6], self.slopes, 1)
        excess = self.outer - self.precision
        inner = excess * (linear + 2 * pairs * self.products - 2 * slopes)
        by_squares = (excess * (radial * self.squares + slopes)).sum(axis=1)
        return self.z.T.dot(inner + 2 * np.diag(by_squares)).dot(self.z)

    def hessian(self) -> Array:
        """Return that of the first column's mean, at the origin."""
        _, radial, axial, pairs = self.variances[:4]
        alpha, rates = self.alpha[:, 0], 5 / np.square(LENGTHS)
        decays = np.exp(-np.sqrt(np.outer(rates, self.squares)))
        bends = (self.variances[4:6] * rates**2 / 6).dot(decays)
        slopes = self.variances[4:6].dot(_matern(self.squares)[1])
        half = (self.z.T * alpha * (pairs + bends)).dot(self.z)
        half += axial * (self.variables * alpha.dot(self.powers)).dot(self.variables.T)
        half += alpha.dot(radial * self.squares + slopes) * np.eye(len(half))
        return 2 * half

    def noise_share(self) -> float:
        """Return the noise's variance, over that of the change within a unit radius."""
        return self.variances[NOISE] / self.variances[:5].sum()

    def zero(self) -> Array:
        """Return what `predict` makes of values of zero, if it does not warp them."""
        return -self.least / self.scale / self.deviation

    def expect(self, z: Array) -> None:
        """Be certain of the predictions at these points (a kriging believer)."""
        if len(z):
            self._place(np.concatenate([self.z, z]))
            self._factorise()
            self.alpha = np.pad(self.alpha, [(0, len(z)), (0, 0)])

    def predict(self, z: Array, deviations: float) -> tuple[Array, Array]:
        """Return each column's mean plus so many deviations, and its gradient."""
        linear, radial, axial, pairs, short, long = self.variances[SIGNAL].tolist()
        products, square, x = self.z.dot(z), z.dot(z), z.dot(self.variables)
        powers = x * x
        materns, slopes = _matern(self.squares + square - 2 * products)
        slopes = short * slopes[0] + long * slopes[1]
        kernel = (linear + pairs * products) * products + radial * square * self.squares
        kernel += axial * self.powers.dot(powers) + self.constant
        kernel += short * materns[0] + long * materns[1]
        own = (
            linear * square + (radial + pairs) * square**2 + axial * powers.dot(powers)
        )
        whitened = self.root.dot(kernel)
        variance = own + self.constant + short + long - whitened.dot(whitened)
        deviation = math.sqrt(max(variance, 1e-14 * self.constant))
        factor = deviations / deviation
        w = self.alpha.T - factor * whitened.dot(self.root)
        along_z = 2 * w.dot(radial * self.squares + slopes)
        along_z += factor * (linear + 2 * (radial + pairs) * square)
        along_x = 2 * axial * x * (w.dot(self.powers) + factor * powers)
        gradient = (w * (linear + 2 * pairs * products - 2 * slopes)).dot(self.z)
        gradient += along_z[:, None] * z + along_x.dot(self.variables.T)
        return kernel.dot(self.alpha) + deviations * deviation, gradient


def _matern(squares: Array) -> tuple[Array, Array]:
    """Return the kernels at these squared distances, and their slopes by them."""
    rates = (5 / np.square(LENGTHS)).reshape(-1, *[1] * squares.ndim)
    r = np.sqrt(rates * np.maximum(squares, 0))
    decay = np.exp(-r)
    first = (1 + r) * decay
    return first + r * r / 3 * decay, -rates / 6 * first


def _typical(rises: Array) -> float:
    positive = np.sort(rises[rises > 0])
    return positive[len(positive) // 2] if len(positive) else 1.0
