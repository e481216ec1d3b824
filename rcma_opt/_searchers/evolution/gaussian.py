# cython: cdivision=False
"""The search distribution of active CMA-ES, and its adaptation."""

import functools
from math import exp, log, sqrt

import numpy as np
from scipy.linalg.blas import dgemm, dger
from scipy.linalg.lapack import dtrtri

from rcma_opt._core.constants import FULL_MATRIX_LIMIT
from rcma_opt._core.linalg import cholesky
from rcma_opt._core.state import Array, State

# Times the usual learning rates: a run that shares its budget must learn early.
RATE_FACTOR = 1.5


class Gaussian(State):
    """A step size and a covariance, which is diagonal when there are many variables.

    The symbols and the equations' numbers are those of Hansen's tutorial on CMA-ES. The
    rates of the covariance follow its degrees of freedom, as in Akimoto and Hansen's
    diagonal acceleration. A Cholesky factor stands in for the symmetric root.
    """

    def __init__(self, n: int, size: int) -> None:
        self.sigma = 1.0
        self.diagonal = n > FULL_MATRIX_LIMIT
        self.ones = np.ones(n)
        self.covariance = self.factor = self.ones if self.diagonal else np.eye(n)
        self.p_sigma = [0.0] * n
        self.p_c = [0.0] * n
        self.resize(size)

    def resize(self, size: int) -> None:
        """Set the weights and rates for generations of this size."""
        n = len(self.p_c)
        self.mu, self.c_1, self.c_mu, self.decay, weights = _rates(n, size)
        self.weights = list(weights)
        self.c_c = RATE_FACTOR * sqrt(self.mu * self.c_1) / 2
        self.c_sigma = (self.mu + 2) / (n + self.mu + 5)  # (55)
        self.d_sigma = 1 + self.c_sigma + 2 * max(0, sqrt((self.mu - 1) / (n + 1)) - 1)
        self.expected_norm = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    def shaped(self, normals: Array) -> Array:
        """Return standard normal rows with the covariance applied, (39)."""
        return normals * self.factor if self.diagonal else normals.dot(self.factor.T)

    def unshaped(self, steps: Array) -> Array:
        """Undo `shaped`."""
        if self.diagonal:
            return steps / self.factor
        return steps.dot(dtrtri(self.factor, lower=True)[0].T)

    def variances(self) -> list[float]:
        """Return the variance of each variable, but for the step size."""
        return (
            self.covariance if self.diagonal else self.covariance.diagonal()
        ).tolist()

    def update(self, normals: Array, steps: Array, order: list[int]) -> list[float]:
        """Learn from a generation's rows, ranked by `order`; return the mean's move."""
        parents, rates = [0.0] * len(order), [0.0] * len(order)
        norms = (normals * normals).dot(self.ones).tolist()
        for rank, row in enumerate(order):
            weight = self.weights[rank]
            if weight > 0:
                parents[row] = rates[row] = weight
            else:
                rates[row] = weight / norms[row]  # (46)
        recombination = np.array(parents)
        move = recombination.dot(steps).tolist()  # (41)
        whitened = recombination.dot(normals).tolist()
        stretch = sqrt(self._extend(self.p_sigma, self.c_sigma, whitened, True))  # (43)
        stretch /= self.expected_norm
        self._extend(
            self.p_c, self.c_c, move, stretch < 1.4 + 2 / (len(move) + 1)
        )  # (45)

        path, weighted = np.array(self.p_c), steps.T * rates
        if self.diagonal:  # (47)
            learnt = self.c_mu * (weighted * steps.T).sum(axis=1) + self.c_1 * path**2
            self.covariance = self.decay * self.covariance + learnt
            self.factor = np.sqrt(self.covariance)
        else:
            learnt = dgemm(
                self.c_mu, weighted, steps.T, self.decay, self.covariance, 0, 1
            )
            self.covariance = dger(self.c_1, path, path, 1, 1, learnt, 1, 1, 1)
            self.factor = cholesky(self.covariance)

        move = [self.sigma * each for each in move]
        self.sigma *= exp(min(1.0, self.c_sigma / self.d_sigma * (stretch - 1)))  # (44)
        return move

    def _extend(
        self, path: list[float], rate: float, step: list[float], steady: bool
    ) -> float:
        """Add a step to an evolution path, and return the path's squared length."""
        gain, squares = sqrt(rate * (2 - rate) * self.mu) if steady else 0.0, 0.0
        for i, old in enumerate(path):
            new = step[i]
            path[i] = new = (1 - rate) * old + gain * new
            squares += new * new
        return squares


@functools.lru_cache(maxsize=64)
def _rates(n: int, size: int) -> tuple[float, float, float, float, tuple[float, ...]]:
    """Return mu_eff, c_1, c_mu, the covariance's decay, and the weights, (53)."""
    raw = log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[: size // 2], np.minimum(raw[size // 2 :], 0)
    mu = float(good.sum() ** 2 / good.dot(good))
    freedom = 1.0 if n > FULL_MATRIX_LIMIT else (n + 1) / 2
    c_1 = 1 / (2 * (freedom + 1) * (n + 1) ** 0.75 + mu / 2)
    c_mu = min(RATE_FACTOR * c_1 * (mu + 1 / mu - 2 + size / (2 * size + 10)), 1 - c_1)
    negative = min(
        1 + c_1 / c_mu,
        1 + 2 * float(bad.sum() ** 2 / bad.dot(bad)) / (mu + 2),
        (1 - c_1 - c_mu) / (n * c_mu),  # Keeps the covariance positive definite.
    )
    weights = np.concatenate([good / good.sum(), -n * negative * bad / bad.sum()])
    return mu, c_1, c_mu, 1 - c_1 - c_mu * (1 - negative), tuple(weights.tolist())
