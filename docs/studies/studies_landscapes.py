"""Objectives on which slopes mislead: noisy, stepped, kinked, or flat but for wells."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import ortho_group

from rcma_opt._core.state import Array
from studies_harness import minimizer

WELLS, WIDTH = 15, 0.03  # A typical deviation, as a share of the box.


def _rosenbrock(z: Array) -> float:
    return 100 * ((z[1:] - z[:-1] ** 2 - 2 * z[:-1]) ** 2).sum() + z[:-1] @ z[:-1]


# Name: the true value at a rotated offset from the optimum, then the standard
# deviations of added and of relative noise, and the share of values whose added noise
# is a thousand times larger.
OBJECTIVES: dict[str, tuple[Callable[[Array], Any], float, float, float]] = {
    "sphere, noise 1": (lambda z: z @ z, 1.0, 0.0, 0.0),
    "sphere, noise 0.01": (lambda z: z @ z, 0.01, 0.0, 0.0),
    "sphere, noise 30%": (lambda z: z @ z, 0.0, 0.3, 0.0),
    "sphere, noise 0.1, outliers": (lambda z: z @ z, 0.1, 0.0, 0.01),
    "Rosenbrock, noise 0.1": (_rosenbrock, 0.1, 0.0, 0.0),
    "stepped sphere": (lambda z: (np.round(2 * z) ** 2).sum(), 0.0, 0.0, 0.0),
    "terraced cone": (lambda z: np.floor(3 * np.sqrt(z @ z)), 0.0, 0.0, 0.0),
    "sum of absolute values": (lambda z: abs(z).sum(), 0.0, 0.0, 0.0),
    "largest absolute value": (lambda z: abs(z).max(), 0.0, 0.0, 0.0),
    "sum of square roots": (lambda z: np.sqrt(abs(z)).sum(), 0.0, 0.0, 0.0),
}


def true_error(share: int, name: str, dimension: int, solver: str, seed: int) -> float:
    """Return the noiseless value of the solver's answer."""
    formula, added, relative, outliers = OBJECTIVES[name]
    rng = np.random.default_rng([seed, dimension])
    optimum = rng.uniform(-4, 4, dimension)
    rotation = ortho_group.rvs(dimension, random_state=rng)
    budget = share * dimension

    def true(x: Array) -> float:
        return float(formula(rotation @ (x - optimum)))

    def observed(x: Array) -> float:
        deviation = 1000 * added if rng.random() < outliers else added
        return true(x) * np.exp(relative * rng.normal()) + deviation * rng.normal()

    limits = {"tol": 0, "maxiter": budget, "maxfev": budget}
    box = [(-5, 5)] * dimension
    return true(minimizer(solver)(observed, box, rng=seed, **limits).x)


def deepest_well(solver: str, n: int, maxiter: int, seed: int) -> float:
    """Return the depth that a short run reaches among 15 narrow Gaussian wells."""
    rng = np.random.default_rng([seed, n])
    centres, depths = rng.uniform(0.5, 9.5, (WELLS, n)), rng.uniform(0.2, 1, WELLS)
    rates = -0.5 / (10 * WIDTH * rng.uniform(0.5, 1.5, WELLS)) ** 2

    def wells(x: Array) -> float:
        return -depths @ np.exp(rates * ((x - centres) ** 2).sum(1))

    return -minimizer(solver)(wells, [(0, 10)] * n, maxiter=maxiter, rng=seed).fun
