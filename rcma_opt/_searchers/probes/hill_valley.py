"""Whether two minima share a basin (after Ursem, and Maree et al. 2018)."""

import math

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Hill
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# These are shares of the way to the better point. Half-way between mirror images, a
# model is often undefined.
FRACTIONS = (0.47, 0.15, 0.01)


class HillValley(NumericalSearcher):
    """Looks along the line between two points for one that is worse than both.

    It measures the "height": how much worse, or zero if there is no hill.
    """

    def __init__(self, context: Context, worse: Start, better: Array) -> None:
        NumericalSearcher.__init__(self, "hill_valley", context, worse)
        self.measurements = Hill()
        self.ends = worse.point, better
        self.level = self.best_cost
        self.measurements.height = 0.0
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Try one point after another, until one is on a hill."""
        error = self.traits.resolution(self.level)
        if len(costs) and not costs[0] <= self.level + error:
            self.measurements.height = float(np.fmin(costs[0] - self.level, math.inf))
            return None
        if self.spent == len(FRACTIONS):
            return None
        worse, better = self.ends
        return (worse + FRACTIONS[self.spent] * (better - worse))[None]
