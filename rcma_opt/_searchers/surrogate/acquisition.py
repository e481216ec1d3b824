"""The choice of a point inside a trust region, by models of the outcomes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from rcma_opt._core.state import Array
from rcma_opt._searchers.surrogate.failure_model import FailureModel
from rcma_opt._searchers.surrogate.gaussian_process import GaussianProcess
from rcma_opt._searchers.surrogate.region import Region

CAUTION = 0.5  # Deviations by which a constraint should be met.
# Those of random steps: where SLSQP starts, and where its answer will not do.
LENGTHS = np.geomspace(0.3, 1.5, 30)[:, None]


@dataclass
class Acquisition:
    """The objective's lower confidence bound, subject to models that must be negative.

    The bound lies `optimism` deviations below the mean.
    """

    region: Region
    objective: GaussianProcess
    constraints: list[GaussianProcess | FailureModel]
    optimism: float
    generator: np.random.Generator

    def best_point(self) -> Array:
        """Return the point of the region at which the bound is lowest."""
        region, n = self.region, len(self.region.centre)
        point = self._minimum(region.centre, np.eye(n))
        if 0 < len(region.box.continuous) < n:  # Suit the rest to the rounded integers.
            rounded = np.where(region.box.integer_step > 0, point, region.centre)
            point = self._minimum(rounded, region.continuous_basis())
        return point

    def around(self, point: Array) -> list[Array]:
        """Return the ends of some random steps from a point, best first."""
        others = self.region.moved(point, self._random_steps(len(point)))
        return sorted(others, key=self._rank)

    def edge_point(self) -> Array:
        """Return a random point of the region's edge."""
        region = self.region
        step = self._random_steps(len(region.centre))[0] / LENGTHS[0]
        return region.moved(region.centre, step)

    def is_apart(self, point: Array, taken: Array, gaps: Array) -> bool:
        """Say whether a point is at least so far from each of these coordinates."""
        distances = np.linalg.norm(taken - self.region.coordinates(point), axis=1)
        return bool((distances > gaps).all())

    def _random_steps(self, n: int) -> Array:
        normals = self.generator.standard_normal((len(LENGTHS), n))
        return LENGTHS * normals / np.linalg.norm(normals, axis=1)[:, None]

    def _rank(self, point: Array) -> tuple[float, float]:
        """Return a point's modelled violation and bound: the lower, the better."""
        z = self.region.coordinates(point)
        margins = np.concatenate([[0.0], *(each for each, _ in self._margins(z))])
        return -margins.min(), self.objective.predict(z, -self.optimism)[0][0]

    def _margins(self, z: Array) -> list[tuple[Array, Array]]:
        pairs = ((each, each.predict(z, CAUTION)) for each in self.constraints)
        return [(each.zero() - level, -slopes) for each, (level, slopes) in pairs]

    def _minimum(self, point: Array, basis: Array) -> Array:
        """Return the best point within a unit step ``w basis`` of this one."""
        origin, unit = self.region.coordinates(point), 1.0
        sides, rooms = self.region.sides(point, basis)

        def bound(w: Array) -> tuple[float, Array]:
            z = origin + w.dot(basis)
            level, slopes = self.objective.predict(z, -self.optimism)
            return level[0] / unit, basis.dot(slopes[0]) / unit

        def margins(w: Array) -> Array:
            modelled = [each for each, _ in self._margins(origin + w.dot(basis))]
            return np.concatenate([[1 - w.dot(w)], rooms - sides.dot(w), *modelled])

        def normals(w: Array) -> Array:
            modelled = self._margins(origin + w.dot(basis))
            return np.vstack([-2 * w, -sides, *(s.dot(basis.T) for _, s in modelled)])

        first = self._random_steps(len(basis))[0]
        unit = math.hypot(*bound(first)[1]) or 1.0
        w = minimize(
            bound, first, jac=True, method="SLSQP",
            constraints={"type": "ineq", "fun": margins, "jac": normals},
            options={"maxiter": 20 + min(len(first), 10)},
        ).x  # fmt: skip
        w = w / max(math.hypot(*w), 1) if np.isfinite(w).all() else first
        return self.region.moved(point, w.dot(basis))
