# cython: cdivision=False
"""One run of CMA-ES inside the box."""

from math import inf, isnan, log, sqrt

import numpy as np

from rcma_opt._core.constants import EPSILON, ROUNDING
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.gaussian import Gaussian
from rcma_opt._searchers.evolution.lagrangian import Lagrangian
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

BOUND_PENALTY = 0.1  # Share of the ranks lost by a sample one deviation outside.
LEAST_SPREAD = 0.03  # Recent costs must spread over this share of the gap to the best.
MARGIN = 1e-4  # A point keeps so many deviations away from a bound.
REVIEW_EVERY = 4  # The tests for an end are made once in so many generations.


def default_size(dimension: int) -> int:
    """Return the usual number of samples in a generation."""
    return 4 + int(3 * log(dimension))


class CMA(NumericalSearcher):
    """Runs until it converges, stagnates or falls hopelessly behind.

    A sample outside the box is evaluated just inside, and ranked with a penalty for the
    distance. It stops after its `budget` unless it leads the run.
    """

    def __init__(self, name: str, context: Context, start: Start, size: int) -> None:
        NumericalSearcher.__init__(self, name, context, start)
        self.stays_inside = self.can_spare = True
        self.mean = self.box.from_points(start.point)
        self.size = size
        self.gaussian = Gaussian(len(self.mean), size)
        self.scale = start.step * self.box.unit
        self.best_cost, self.best_evaluation = inf, None  # It is judged by its samples.
        self.generations = 0
        self.medians: list[float] = []
        self.bests: list[float] = []
        self.lagrangian = (
            Lagrangian(context.traits.constraints)
            if context.traits.constraints
            else None
        )
        self.review_scale()
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Learn from a generation, and sample the next."""
        if costs and not self.learn(points, costs):
            return None
        return self.place(self.draw())

    def draw(self) -> Array:
        """Return the standard normals of a generation."""
        return self.context.generator.standard_normal((self.size, len(self.mean)))

    def place(self, normals: Array) -> Array:
        """Make a generation of these normals, and return its points."""
        self.normals, self.steps = normals, self.gaussian.shaped(normals)
        self.samples = self.steps * (self.scale * self.gaussian.sigma) + self.mean
        return np.minimum(np.fmax(self.samples, self.low), self.high)

    def whiten(self, points: Array) -> Array:
        """Return the normals that would stand for these points."""
        steps = (points - self.mean) / (self.gaussian.sigma * self.scale)
        return self.gaussian.unshaped(steps)

    def learn(self, points: Array, costs: list[float]) -> bool:
        """Update the distribution, and say whether to go on."""
        if not self.adapt(points, costs):
            return False
        if self.generations % REVIEW_EVERY:
            return True
        if self.spent > self.start.budget and self.gap(self.best_cost) > 0:
            return False
        return self.review_scale() and not (self._collapsed() or self._stagnant())

    def adapt(self, points: Array, costs: list[float]) -> bool:
        """Update the distribution, unless every sample is lost."""
        if self.lagrangian is not None and len(self.evaluations) == self.size:
            costs = self.lagrangian.rank(self.evaluations, costs)
        if isnan(sum(costs)):  # A lost sample takes the middle rank, of little weight.
            known = sorted([cost for cost in costs if cost == cost])
            if not known:
                return False
            costs = [cost if cost == cost else known[len(known) // 2] for cost in costs]
        order = sorted(range(self.size), key=costs.__getitem__)
        self.bests.append(costs[order[0]])
        self.medians.append(costs[order[self.size // 2]])
        if points.tobytes() != self.samples.tobytes():
            order = self._penalised(points, order)
        move = self.gaussian.update(self.normals, self.steps, order)
        self.mean = self.mean + self.scale * move
        self.generations += 1
        return True

    def _penalised(self, points: Array, order: list[int]) -> list[int]:
        excess = self.whiten_variables(self.samples - points)
        ranks = (
            BOUND_PENALTY * self.size * (excess * excess).dot(self.gaussian.ones)
        ).tolist()
        for rank, row in enumerate(order):
            ranks[row] += rank
        return sorted(order, key=ranks.__getitem__)

    def whiten_variables(self, steps: Array) -> Array:
        """Return steps in units of each variable's deviation."""
        return steps / (
            np.sqrt(self.gaussian.variances()) * self.scale * self.gaussian.sigma
        )

    def review_scale(self) -> bool:
        """Keep integers moving and points off the bounds; say if the scale is sound."""
        scales, means = self.scale.tolist(), self.mean.tolist()
        steps, lows, highs = self.box.integer_step.tolist(), [], []
        widths = self.box.width.tolist()
        resolved, bounded = False, True
        for i, variance in enumerate(self.gaussian.variances()):
            low, high = self.box.limits[i][:2]
            width = widths[i]
            deviation, mean = self.gaussian.sigma * sqrt(variance) * scales[i], means[i]
            least = steps[i] * min(0.2, self.gaussian.mu / len(means))
            if 0 < deviation < least:
                scales[i] *= least / deviation
            resolved |= deviation > 10 * EPSILON * (abs(mean) + 1e-6 * width)
            bounded &= deviation < 100 * width
            margin = MARGIN * min(width, deviation)
            lows.append(low + margin)
            highs.append(high - margin)
        self.scale, self.low, self.high = np.array([scales, lows, highs])
        return resolved and bounded

    def _collapsed(self) -> bool:
        window = 5 + 10 * len(self.mean) // self.size
        if self.generations < window:
            return False
        first = len(self.bests) - window
        low, high = min(self.bests[first:]), max(self.medians[first:])
        self.converged = high - low <= ROUNDING * abs(low)
        gap = low - max(self.incumbent.cost, self.start.cutoff)
        return self.converged or not high - low > LEAST_SPREAD * gap

    def _stagnant(self) -> bool:
        span = 20 + 30 * len(self.mean) // self.size
        if self.generations < 2 * span:
            return False
        for costs in (self.medians, self.bests):
            del costs[: len(costs) - 2 * span]
        for costs in (self.medians, self.bests):
            if sorted(costs[span:])[span // 2] < sorted(costs[:span])[span // 2]:
                return False
        return True
