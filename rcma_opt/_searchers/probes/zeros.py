"""A test for constraints that count the variables that are not zero."""

import numpy as np

from rcma_opt._core.box import SMALL
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import has_constraints
from rcma_opt._searchers.measurements import Measurements
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start


class Switches(Measurements):
    """The continuous variables that a constraint counts unless they are zero."""

    variables: list[int] | None = None


class ZeroProbe(NumericalSearcher):
    """Finds the *switches*: variables whose zero eases a constraint with no slope.

    It begins with every variable far from zero, where such a count is at its highest.
    No zero is tried unless a constraint is broken there, and keeps its value nearby.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "zeros", context, start)
        self.measurements, self.repairable, box = Switches(), False, self.box
        self.insists = True
        linear = (box.integer_step == 0) & ~box.logarithmic
        self.variables = np.flatnonzero(linear & (box.low <= 0) & (box.high >= 0))
        low, high = box.corner, box.corner + box.width
        self.inward = np.zeros(box.dimension)
        self.far = start.point.copy()
        self.far[self.variables] = np.where(high < -low, low, high)[self.variables]
        self.inward[self.variables] = -SMALL * self.far[self.variables]
        self.inward *= uneven(box.dimension)
        self.values = np.empty(0)  # The constraints there, or NaN if they are no count.
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Return that point, then one beside it, and then one for each zero."""
        if not costs:
            return (self.far + self.inward)[None] if len(self.variables) else None
        if not all(map(has_constraints, self.evaluations)):
            return None
        values = np.array([each.constraints for each in self.evaluations])
        if self.spent == 1:
            self.values = np.where(values[0] > 0, values[0], np.nan)
            return points + self.inward if (self.values > 0).any() else None
        if self.spent == 2:
            self.values[values[0] != self.values] = np.nan
            zeroed = points * (np.arange(points.size) != self.variables[:, None])
            return zeroed if (self.values > 0).any() else None
        eases = (values < self.values).any(axis=1)
        self.measurements.variables = self.variables[eases].tolist()
        return None
