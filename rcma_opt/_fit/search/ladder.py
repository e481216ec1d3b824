"""Scans a variable's magnitudes, which a search may skip on its way to a chance fit."""

import math

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import GROSS, is_explained, scales_in
from rcma_opt._fit.search.projection import FRONTIER, Projection
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES
from rcma_opt._searchers.start import Start

# Costs on a plateau differ by less than the first share. A variable has an effect once
# they differ by the second.
LEVEL, FELT = 1e-6, 1e-3
# These steps, in decades, resolve some twenty cycles.
FINE_RUNGS = np.linspace(0, 4, 450)


def strays(context: Context, variables: list[int]) -> list[int]:
    """Return the unbounded variables whose magnitudes are worth a scan.

    In a gross misfit these are all of them. In a poor fit they are those whose sizes
    are far from the data's.
    """
    scales, best = scales_in(context), context.incumbent
    residuals = best.evaluation.residuals
    if not scales or residuals is None or context.reach.decades <= FRONTIER:
        return []
    variables = [i for i in variables if context.box.unbounded[i]]
    if not variables or context.reach.is_growing():  # A ladder would fall short.
        return []
    if residuals.dot(residuals) > GROSS * scales.variation:
        return variables
    sizes, most = abs(best.point), 10**FRONTIER * scales.largest()
    far = [i for i in variables if sizes[i] and not 1 / most <= sizes[i] <= most]
    return far if far and not is_explained(scales, residuals) else []


class Ladder(Projection):
    """Takes one variable through all decades, and finely where it begins to act.

    Far too high a frequency fits a few points by chance, and no slope leads back from
    it. The right one lies just beyond the sizes that make no difference to the curve.
    """

    def __init__(
        self,
        context: Context,
        start: Start,
        random: Randomness,
        linear: list[int],
        variable: int,
    ) -> None:
        largest = min(context.reach.limits(start.point)[variable], 10**ANY_DECADES)
        self.rungs = [*np.arange(-ANY_DECADES, math.log10(largest))]
        self.heights: list[float] = []  # The cost at each rung so far.
        self.is_fine = False
        Projection.__init__(self, context, start, random, linear, [variable])
        self.positive = False  # Positive heights would give many rungs the same cost.
        self.changed[:] = True  # One ridge for all rungs keeps a plateau level.

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Note the cost at a rung, and return the points of the next."""
        if costs:
            self.heights.append(self._judge(points[0], costs[0]))
        if len(self.heights) == len(self.rungs) and not self.is_fine:
            rungs, heights = np.array([self.rungs, self.heights])
            for way in 1, -1:
                self.rungs += _after_a_plateau(rungs, heights, way)
            self.is_fine = True
        if len(self.heights) == len(self.rungs):
            return None
        point, (i,) = self.point.copy(), self.block
        size = 10 ** self.rungs[len(self.heights)]
        point[i] = math.copysign(size, self.start.point[i])
        point[i] = self.box.clip(self.context.reach.confine(point))[i]
        return point + self.offsets


def _after_a_plateau(rungs: Array, heights: Array, way: int) -> list[float]:
    """Return the fine rungs that follow the last plateau, up or down the ladder."""
    rungs, heights = rungs[::way], heights[::way]
    is_level = np.isclose(heights[:-1], heights[1:], LEVEL, 0)
    for last in np.flatnonzero(is_level)[-1:]:
        is_felt = ~np.isclose(heights[last:], heights[last], FELT, 0)
        if is_felt.any():
            return [*(rungs[last + is_felt.argmax() - 1] + way * FINE_RUNGS)]
    return []
