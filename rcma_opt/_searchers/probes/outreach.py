"""Steps outward, for variables that have no effect where they are."""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES
from rcma_opt._searchers.measurements import Leads
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start


class Outreach(NumericalSearcher):
    """Takes each unbounded variable a decade further, until the value changes.

    It measures the `sizes` at which that has happened.
    """

    def __init__(self, context: Context, start: Start, variables: list[int]) -> None:
        NumericalSearcher.__init__(self, "scan", context, start)
        self.measurements = Leads()
        self.repairable, box = False, self.box
        self.sizes = self.measurements.sizes = np.zeros(box.dimension)
        self.next_sizes = context.reach.limits(start.point)
        self.rays = [
            (i, side)
            for i in variables
            if box.unbounded[i] and not box.logarithmic[i]
            for side in (-1.0, 1.0)
        ]
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """End the rays on which the value has changed, and lengthen the others."""
        box, error = self.box, self.traits.resolution(self.start.cost)
        if costs:
            level = abs(np.array(costs) - self.start.cost) <= error
            self.rays = [
                ray for ray, flat in zip(self.rays, level, strict=True) if flat
            ]
            self.next_sizes = 10 * self.next_sizes
        self.rays = [
            (i, side)
            for i, side in self.rays
            if box.low[i] < side * self.next_sizes[i] < box.high[i]
            and self.next_sizes[i] < 10**ANY_DECADES
        ]
        points = np.tile(self.start.point, (len(self.rays), 1))
        for point, (i, side) in zip(points, self.rays, strict=True):
            self.sizes[i] = self.next_sizes[i]
            point[i] = side * self.sizes[i]
        return points if self.rays else None
