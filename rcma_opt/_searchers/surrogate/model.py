"""A local polynomial model of the objective (after Hansen's lq-CMA-ES)."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from rcma_opt._core.state import Array

# The most variables for which each form is fitted: a fit costs the cube of its terms.
LINEAR_LIMIT, DIAGONAL_LIMIT, FULL_LIMIT = 300, 100, 25
DAMPINGS = np.append(0, 1.5 ** np.arange(-20, 2))


def term_counts(n: int) -> list[int]:
    """Return the sizes of the linear, diagonal and full forms in `n` variables."""
    sizes = n + 1, 2 * n + 1, (n + 1) * (n + 2) // 2
    limits = LINEAR_LIMIT, DIAGONAL_LIMIT, FULL_LIMIT
    return [size for size, limit in zip(sizes, limits, strict=True) if n <= limit]


class Model:
    """A constant, the slopes, then as many products as have coefficients."""

    def __init__(self, n: int, coefficients: Array) -> None:
        self.n = n
        self.coefficients = coefficients

    def predict(self, points: Array) -> Array:
        """Return the modelled costs."""
        return _terms(points, len(self.coefficients)).dot(self.coefficients)

    def minimum(self, radius: float) -> Array:
        """Return the model's lowest point within about `radius` of the origin."""
        n = self.n
        gradient, products = self.coefficients[1 : n + 1], self.coefficients[n + 1 :]
        steepness = np.linalg.norm(gradient)
        if not len(products):
            return -radius * gradient / steepness
        half = np.zeros((n, n))
        half[_factors(n, len(products))] = products
        return bounded_minimum(gradient, *np.linalg.eigh(half + half.T), radius)


def bounded_minimum(
    gradient: Array, curvatures: Array, axes: Array, radius: float
) -> Array:
    """Return a quadratic's lowest point within about `radius`, from its eigenvalues."""
    curvatures = curvatures - min(curvatures[0], 0)
    # Take the least of a ladder of dampings whose step is short enough.
    dampings = math.hypot(*gradient) / radius * DAMPINGS[:, None]
    steps = -gradient.dot(axes) / (curvatures + dampings)
    short = np.einsum("ij,ij->i", steps, steps) <= radius**2
    return axes.dot(steps[short.argmax()])


def model_near(points: Array, costs: Array) -> Model | None:
    """Fit the richest form that the points determine, or return None.

    The fit is by least squares on the points nearest the origin, and gives more
    weight to the better ones and to those within about one unit in each variable.
    """
    n = points.shape[1]
    sizes = [size for size in term_counts(n) if 1.1 * size < len(costs)]
    if not sizes:
        return None
    distances = np.einsum("ij,ij->i", points, points)
    near = distances.argsort(kind="stable")[: 2 * sizes[-1]]
    costs, weights = costs[near], np.empty(len(near))
    weights[costs.argsort(kind="stable")] = np.linspace(1, 0.05, len(near))
    weights /= 1 + distances[near] / n
    return _fit(points[near], costs, weights, sizes[-1])


def regression(points: Array, costs: Array) -> tuple[Model | None, float]:
    """Fit a form that noisy points overdetermine; return it and its residual variance.

    Points beyond a few units in each variable have little weight.
    """
    n = points.shape[1]
    sizes = [size for size in term_counts(n) if 2.5 * size < len(costs)]
    weights = 1 / (1 + (np.einsum("ij,ij->i", points, points) / (3 * n)) ** 2)
    model = _fit(points, costs, weights, sizes[-1]) if sizes else None
    if model is None:
        return None, math.nan
    residuals = weights * (costs - model.predict(points))
    return model, residuals.dot(residuals) / max(weights.dot(weights) - sizes[-1], 1)


def _fit(points: Array, costs: Array, weights: Array, size: int) -> Model | None:
    terms, lowest = _terms(points, size) * weights[:, None], costs.min()
    gram = dsyrk(1.0, terms.T)
    gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-14 * gram[0, 0]
    moments = (weights * (costs - lowest)).dot(terms)
    _, coefficients, failed = dposv(gram, moments, overwrite_a=True)
    if failed or not np.isfinite(coefficients).all():
        return None
    coefficients[0] += lowest
    return Model(points.shape[1], coefficients)


def _terms(points: Array, size: int) -> Array:
    count, n = points.shape
    first, second = _factors(n, size - n - 1)
    products = points[:, first] * points[:, second]
    return np.concatenate([np.ones((count, 1)), points, products], axis=1)


@functools.cache
def _factors(n: int, count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the variables of the first `count` products, of which the squares lead."""
    rows, columns = np.triu_indices(n, 1)
    return np.r_[:n, rows][:count], np.r_[:n, columns][:count]
