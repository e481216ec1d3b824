"""Ever smaller steps, since a guess of zero says nothing of a variable's scale."""

import numpy as np

from rcma_opt._core.constants import CHUNK, ROUNDING
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

TINY = 10 ** -np.arange(6, ANY_DECADES + 6, 3)  # The steps, as shares of the frame.


class TinySteps(NumericalSearcher):
    """Steps each variable both ways, ever less far, until it gains or has no effect.

    It ends with all the steps that gained, together.
    """

    def __init__(self, context: Context, start: Start, variables: list[int]) -> None:
        NumericalSearcher.__init__(self, "scan", context, start)
        self.repairable, box = False, self.box
        self.joined = start.point.copy()
        # A ray is a variable, a side, and the number of its next step.
        self.rays = [
            (i, side, 0)
            for i in variables
            for side in (-1.0, 1.0)
            if box.low[i] < start.point[i] + side * TINY[0] * box.width[i] < box.high[i]
        ]
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Shorten the rays on which the value has risen, and end the others."""
        if not self.rays:
            return None
        base, level = self.start.point, self.start.cost
        rays, self.rays = self.rays[: len(costs)], self.rays[len(costs) :]
        for (i, side, number), point, cost in zip(rays, points, costs, strict=True):
            if cost < level - ROUNDING * abs(level):
                self.joined[i] = point[i]
            elif cost > level + ROUNDING * abs(level) and number + 1 < len(TINY):
                self.rays.append((i, side, number + 1))
        if not self.rays:
            return self.joined[None] if (self.joined != base).sum() > 1 else None
        points = np.tile(base, (len(self.rays[:CHUNK]), 1))
        for point, (i, side, number) in zip(points, self.rays, strict=False):
            point[i] += side * TINY[number] * self.box.width[i]
        return points
