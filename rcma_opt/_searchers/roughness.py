"""The error in an objective's values, from a table of differences.

After More and Wild, "Estimating computational noise" (2011).
"""

import math

import numpy as np

from rcma_opt._core.box import NEAR_ZERO, Box
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array, State

POINTS = 5
# The spacings are shares of each variable's size. The first that is wide is the last.
FIRST_SPACING, WIDE, WIDENING = 1e-8, 1e-3, 100
KEPT = 8  # So many measurements are kept.


class Roughness(State):
    """The deviations measured so far, each with the size of the values there."""

    def __init__(self) -> None:
        self.samples: list[tuple[float, float]] = []

    def including(self, value: float, deviation: float) -> "Roughness":
        """Return one with this measurement in place of those at values of its size."""
        size, other = abs(value), Roughness()
        kept = [each for each in self.samples if not size / 3 <= each[0] <= 3 * size]
        other.samples = sorted([*kept[: KEPT - 1], (size, deviation)])
        return other

    def at(self, value: float) -> float:
        """Return the error expected in a value: it may shrink with the value's size."""
        size = abs(value)
        error = EPSILON * size
        for measured_size, deviation in self.samples:
            if measured_size > size:
                return max(error, deviation * (size / measured_size))
            error = max(EPSILON * size, deviation)
        return error

    def relative(self, value: float) -> float:
        """Return that error as a share of the value."""
        return self.at(value) / (abs(value) or 1.0)


class DifferenceTable(State):
    """Points so close along a line that their third differences are error alone.

    The line's origin is left out: being the best of many, it is lucky, or on an edge.
    """

    def __init__(self, box: Box, origin: Array, spacing: float = FIRST_SPACING) -> None:
        sizes = np.minimum(box.sizes(origin), box.unit)
        sizes = np.where(sizes > 2 * NEAR_ZERO * box.unit, sizes, box.unit) * (
            box.integer_step == 0
        )
        slant = uneven(len(origin))
        inward = np.where(origin - box.low < box.high - origin, 1, -1)
        self.box = box
        self.origin = origin
        self.direction = inward * slant * sizes
        self.spacing = spacing
        self.deviation = 0.0

    def points(self) -> Array:
        """Return the points to evaluate."""
        lengths = self.spacing * np.arange(1, POINTS + 1)
        return self.box.clip(self.origin + lengths[:, None] * self.direction)

    def record(self, costs: list[float]) -> bool:
        """Take in their costs, and say whether the table is complete."""
        if not all(map(is_value, costs)):
            return True
        steps = np.diff(costs)
        if np.count_nonzero(steps) < POINTS - 2 and self.spacing < WIDE:
            self.spacing *= WIDENING  # The objective rounds such small steps away.
            return False
        self.deviation = math.hypot(*np.diff(steps, 2)) / math.sqrt(20 * (POINTS - 3))
        return True
