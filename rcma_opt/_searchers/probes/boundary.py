"""A look at the bounds, for minima that lie on them."""

import numpy as np

from rcma_opt._core.box import APPROACH
from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Leads
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# The points lie at these shares of a ray's length.
SHARES = np.array([APPROACH, APPROACH**2])
CORNERS = 8
DIPS = 3


class BoundaryProbe(NumericalSearcher):
    """Evaluates two points at the end of each ray from a start to a bound or a corner.

    A minimum on a bound is a cone, and an inner one a bowl. So even where the cone is
    deeper, nearly all the good samples lie in the bowl, and so do the starts of
    descents. Only its slope gives the cone away.

    It measures the "dips": the lowest ends at which the value is still falling.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "boundary", context, start)
        self.measurements = Leads()
        self.repairable = False
        box, x = self.box, start.point
        limits = np.array([box.low, box.high])
        # A missing bound lies far outside the frame.
        distances = abs(limits - x) / box.width
        worth = (distances > 1e-6) & (distances < 2) & (box.integer_step == 0)
        # One row has the moves to the lower bounds, and the other those to the upper.
        self.moves = np.where(worth, limits - x, 0.0)
        self.axes = np.argwhere(worth).tolist()  # Each entry is a side and a variable.
        self.corners = list(self._some_corners())
        self.dips: list[tuple[float, Array]] = []
        self.step()

    def _some_corners(self) -> Array:
        """Return the rays to all the corners, or to a few if there are many."""
        variables = np.flatnonzero(self.moves.any(axis=0))
        shape = CORNERS, len(variables)
        if 2 ** len(variables) <= CORNERS:
            sides = np.arange(CORNERS)[:, None] >> np.arange(len(variables)) & 1
        else:
            sides = self.context.generator.integers(2, size=shape)
        rays = np.zeros((CORNERS, self.box.dimension))
        rays[:, variables] = self.moves[sides, variables]
        return np.unique(rays[np.count_nonzero(rays, axis=1) > 1], axis=0)

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Keep the lowest dips, and propose the points of the next rays."""
        for point, end, before in zip(
            points[::2], costs[::2], costs[1::2], strict=True
        ):
            if is_value(before) and before - end > self.traits.resolution(before):
                self.dips.append((end, point))
        self.dips = sorted(self.dips, key=lambda dip: dip[0])[:DIPS]
        rays, self.corners = self.corners, []
        while self.axes and 2 * len(rays) < CHUNK:
            side, variable = self.axes.pop()
            rays.append(self.moves[side] * (np.arange(self.box.dimension) == variable))
        if rays:
            return self.start.point + np.kron(rays, SHARES[:, None])
        self.measurements.dips = [point for _, point in self.dips]
        return None
