"""A search of an objective that moves in steps, such as a count of errors."""

from itertools import pairwise

import numpy as np

from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import are_values
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.axis_line import AxisLine
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# Of two moves by these shares of the frame, one stays on the same step.
TREAD = np.array([-1e-5, 1e-5])
SAMPLES, AT_ONCE = 240, 8  # One line gets about so many samples, and so many at once.


class Stairs(NumericalSearcher):
    """Searches one line after another, for variables that a small move leaves level.

    A lower step is narrow, and lies among steps that are almost as low. Neighbouring
    thresholds block each other, so each variable also moves with the next in value.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "coordinate", context, start)
        self.repairable = False
        box = self.box
        self.untested = [
            (i, moved)
            for i in context.in_use(box.continuous, start.point)
            for moved in (start.point[i] + TREAD * box.width[i]).tolist()
            if box.low[i] < moved < box.high[i]
        ]
        self.level: list[int] = []
        self.groups: list[list[int]] = []  # The variables of the lines still to search.
        self.group: list[int] = []  # Those of the present line,
        self.base = start.point  # which runs through this point.
        # These positions on the present line are measured from the base.
        self.positions: list[float] = []
        self.heights: list[float] = []
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Test the next variables, or else sample the present line or the next."""
        if not self.positions:
            return self._test(costs)
        self.heights += costs
        if len(self.heights) > SAMPLES:
            return self._next_line()
        return self._at(self._line().next_positions(AT_ONCE))

    def _line(self) -> AxisLine:
        """Return the samples that have values, and as walls those next to them."""
        positions, firsts = np.unique(self.positions, return_index=True)
        heights = np.take(self.heights, firsts)
        valued = are_values(heights)
        kept = np.convolve(valued, np.ones(3))[1:-1] > 0
        heights[~valued] = heights[valued].max()
        first, *others = np.c_[positions, heights][kept].tolist()
        line = AxisLine(first[0], first[1], self.box.width[self.group].min(), 0.0)
        for position, height in others:
            line.record(position, height)
        return line

    def _test(self, costs: list[float]) -> Array | None:
        for (i, _), cost in zip(self.untested, costs, strict=False):
            if cost == self.start.cost and i not in self.level[-1:]:
                self.level.append(i)
        del self.untested[: len(costs)]
        if self.untested:
            points = np.tile(self.base, (len(self.untested[:CHUNK]), 1))
            for point, (i, moved) in zip(points, self.untested, strict=False):
                point[i] = moved
            return points
        ordered = sorted(self.level, key=self.base.item)
        self.groups = [*map(list, pairwise(ordered)), *([i] for i in ordered)]
        return self._next_line()

    def _next_line(self) -> Array | None:
        """Return the ends of the next line through the best point so far."""
        if not self.groups:
            return None
        self.base, self.group = self.best, self.groups.pop()
        low, high = (end - self.base for end in self.box.frame().reach(self.base))
        ends = [float(low[self.group].max()), float(high[self.group].min())]
        self.positions, self.heights = [0.0], [self.best_cost]
        return self._at(ends)

    def _at(self, positions: list[float]) -> Array:
        self.positions += positions
        points = np.tile(self.base, (len(positions), 1))
        points[:, self.group] += np.array(positions)[:, None]
        return points
