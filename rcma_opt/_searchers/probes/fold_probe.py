"""A test for constraints like ``abs(h) <= w``, with a tiny `w`, or ``h**2 <= 0``."""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import TIGHT_TOLERANCE, has_constraints
from rcma_opt._searchers.gradient.unfolding import step_both_ways
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# Points are this share of each size apart. A wider band has room for a stencil.
SPACING = 3e-7


class FoldProbe(NumericalSearcher):
    """Looks along a random line for constraints that rise alike on both sides.

    It measures the "folds": the `w` and the power of each, by the constraint's index.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "repair", context, start)
        self.repairable, self.auxiliary = False, True
        self.folds: dict[int, tuple[float, int]] = {}
        self.measurements.folds = self.folds
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Propose two points on each side, and then judge them."""
        if not costs:
            point = self.start.point
            sides = self.context.generator.standard_normal(len(point))
            step = step_both_ways(self.box, point, SPACING * sides)
            return point + np.outer([-2, -1, 1, 2], step)
        if not all(map(has_constraints, self.evaluations)):
            return None
        values = np.array([each.constraints for each in self.evaluations])
        for power in (1, 2):  # A square would also pass for a band.
            far_left, left, right, far_right = values ** (1 / power)
            fall, rise = far_left - left, far_right - right
            depths = (fall + rise - left - right) / 2
            # One that is too small to tell from curvature and rounding is none.
            depths[abs(depths) < TIGHT_TOLERANCE * rise / SPACING] = 0
            folded = (abs(rise - fall) < 1e-3 * rise) & (depths >= 0)
            for entry in np.flatnonzero(folded & ((depths == 0) | (power == 1))):
                self.folds[int(entry)] = float(depths[entry]), power
        return None
