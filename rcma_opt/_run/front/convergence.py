"""The test that ends a run when its front has stopped gaining."""

import math
from typing import Any

import numpy as np

from rcma_opt._core import pareto
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._problem.options import Options
from rcma_opt._problem.space import Space
from rcma_opt._run.convergence import Convergence
from rcma_opt._run.limits import Limits
from rcma_opt._strategies.front.archive import Archive

LEAST_GAIN = 0.1  # A gain of hypervolume counts from this share of `tol`.
PATIENCE = 40  # The fewest iterations without one. A longer run waits as long again.
OUTLINE = 30  # Members for each goal but one. Filling the gaps between them is no gain.
LEAST_MOVE = 1e-7  # A front within this share of the frame is one point.


def least_gain(limits: Limits) -> float:
    """Return the gain that keeps a run going, or zero if only a limit ends it.

    A front always has gaps to fill, so under the default `tol` a budget is spent.
    """
    has_budget = min(limits.maxfev, limits.maxtime) < math.inf
    return 0.0 if has_budget and limits.tol == Options.tol else LEAST_GAIN * limits.tol


class FrontConvergence(Convergence):
    """Compares the front with that of the last gain, both in today's unit cube."""

    def __init__(self, limits: Limits, variables: int) -> None:
        Convergence.__init__(self, limits, variables, False)
        self.least_gain = least_gain(limits)
        self.earlier: tuple[Array, Array] | None = None

    def update(self, nit: int, best: Incumbent, strategy: Any, space: Space) -> None:
        """Judge the iteration that has just ended."""
        archive, self.level = strategy.archive, 0.0
        if not (self.least_gain and archive.leaders):
            return
        if not space.free.any():
            self.level = 1.0
            return
        rows = pareto.thinned(archive.front(), OUTLINE * (len(archive.signs) - 1))
        now = archive.points[rows], archive.front()[rows]
        if self.earlier is None or self._has_gained(archive, *now, space):
            self.advanced_at, self.earlier = nit, now
        self.level = (nit - self.advanced_at) / max(PATIENCE, self.advanced_at)

    def _has_gained(
        self, archive: Archive, points: Array, goals: Array, space: Space
    ) -> bool:
        assert self.earlier
        before, earlier_goals = self.earlier
        if archive.gain(earlier_goals, goals) <= self.least_gain:
            return False
        spans = np.ptp(np.vstack([before, points]), axis=0)
        return bool((spans > LEAST_MOVE * space.box.width).any())
