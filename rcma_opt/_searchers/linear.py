"""The constraints that have proved linear, and projection onto their equalities."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.axis.lattice import Lattice, round_integers
from rcma_opt._searchers.gradient.restoration import TIGHT_TOLERANCE, has_constraints

# A test for linearity needs so many points beyond the n + 1 that always fit.
SPARE_POINTS = 4
# The points' condition number may be this large. Slopes lose that much precision.
WORST_CONDITION = 1e3
EXACT = 1e-13  # The error of a fit, as a share of the constraint's terms.
# A projection takes so many rounds at most. Each holds more variables at bounds.
MOST_ROUNDS = 20
RIDGE = 1e-10  # For equalities that are redundant, or have no free variable.


class LinearFit(State):
    """Tells from scattered points which constraints are linear, and their slopes.

    So it does not matter whether a sum was given as a matrix or as a function.
    """

    def __init__(self, box: Box) -> None:
        self.box = box
        self.points: list[Array] = []
        self.values: list[Array] = []

    def add(self, point: Array, outcome: Evaluation) -> Array | None:
        """Return the rows of `Traits.linear`, once they are known."""
        if not has_constraints(outcome):
            return None
        self.points.append(round_integers(self.box, point))
        self.values.append(outcome.constraints)
        needed = self.box.dimension + 1 + SPARE_POINTS
        if len(self.points) % needed:
            return None
        points, values = np.array(self.points), np.array(self.values)
        del self.points[:-needed], self.values[:-needed]
        with np.errstate(all="ignore"):
            return _fitted(points, values)


def _fitted(points: Array, values: Array) -> Array | None:
    sizes = np.quantile(abs(points), 0.75, axis=0, method="higher")
    sizes = np.where(sizes > 0, sizes, 1.0)
    terms = np.c_[points / sizes, np.ones(len(points))]
    weights = 1 / abs(terms).max(axis=1, keepdims=True)
    terms, values = terms * weights, values * weights
    if not np.isfinite(terms).all():
        return None
    fit, _, _, singular = np.linalg.lstsq(terms, values, rcond=None)
    if singular[0] > WORST_CONDITION * len(sizes) * singular[-1]:
        return None
    error = EXACT * abs(fit).sum(axis=0)
    linear = abs(terms @ fit - values).max(axis=0) <= error
    rows = np.where(abs(fit) > 10 * error, fit, 0.0).T / np.append(sizes, 1.0)
    return np.where(linear[:, None], rows, np.nan)


class LinearEqualities(State):
    """Equalities ``slopes @ (x - origin) + values == 0``."""

    def __init__(self, box: Box, slopes: Array, origin: Array, values: Array) -> None:
        self.box, self.slopes = box, slopes
        self.origin, self.values = round_integers(box, origin), values

    def misses(self, points: Array) -> Array:
        """Return a row of the equalities' values for each point."""
        return (points - self.origin) @ self.slopes.T + self.values

    def project(self, points: Array) -> Array:
        """Return points nearby that meet the equalities, as far as there are any."""
        box = self.box
        integer = (box.integer_step > 0) & self.slopes.any(axis=0)
        low, high = box.reach(points)
        low = np.where(integer, box.low + 0.5, low)
        high = np.where(integer, box.high - 0.5, high)
        points = self._nearest(points.clip(low, high), low, high, box.width)
        if not integer.any():
            return points
        points[:, integer] = self._rounded(points, integer)
        return self._nearest(points, low, high, box.width * ~integer)

    def _nearest(self, points: Array, low: Array, high: Array, units: Array) -> Array:
        """Project, hold the variables that have crossed a limit, and repeat."""
        rows = self.slopes * units
        lengths = np.sqrt((rows * rows).sum(axis=1))
        lengths[lengths == 0] = np.inf
        rows, free = rows / lengths[:, None], np.ones(points.shape, bool)
        ridge = RIDGE * np.eye(len(rows))
        for _ in range(MOST_ROUNDS):
            misses = self.misses(points) / lengths
            scales = abs(points) @ abs(self.slopes.T) / lengths
            if (abs(misses) <= 0.01 * TIGHT_TOLERANCE * scales).all():
                break
            normals = rows * free[:, None]
            pulls = np.linalg.solve(normals @ rows.T + ridge, misses[..., None])
            moved = points - (pulls * normals).sum(axis=1) * units
            points = np.minimum(np.maximum(moved, low), high)
            free &= points == moved
        return points

    def _rounded(self, points: Array, integer: np.ndarray) -> Array:
        """Return integers that meet the equalities with no continuous variable."""
        rounded, own = (
            round_integers(self.box, points),
            ~self.slopes[:, ~integer].any(axis=1),
        )
        integers = rounded[:, integer]
        if not own.any():
            return integers
        slopes, misses = self.slopes[own][:, integer].T, self.misses(rounded)[:, own]
        lattice = Lattice(np.block([[slopes, -slopes], [-slopes, slopes]]))
        low, high = self.box.low[integer], self.box.high[integer]
        rooms = np.hstack([high - integers, integers - low]) // 1
        excess = integers - points[:, integer]
        prices = np.hstack([excess, -excess])
        moves, _ = lattice.complete(
            0 * integers, np.hstack([misses, -misses]), rooms, prices
        )
        return integers + moves
