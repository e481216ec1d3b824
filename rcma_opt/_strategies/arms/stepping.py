"""The arm that steps an integer, and lets the continuous variables follow."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._searchers.axis.neighbourhood import other_values
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite

STEP = 0.1  # The initial one of a descent.


class Stepping(Arm):
    """Descends from each integer neighbour of the best point, once one is refined.

    Where the two kinds of variable are coupled, a step of either alone is no gain.
    Every other option of an unordered variable is a neighbour.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.variables = np.flatnonzero(context.box.integer_step)
        self.point = np.full(context.box.dimension, np.nan)  # The last best point,
        self.moves: list[tuple[int, int]] = []  # and the steps from it not yet tried.

    def start(self, search: Search) -> Searcher | None:
        """Return a descent from the next neighbour, if there is one."""
        box, best, variables = self.context.box, self.context.incumbent, self.variables
        if best.is_estimate() or self.context.traits.refined_cost == math.inf:
            return None
        if not (abs(best.point - self.point) < box.integer_step / 2)[variables].all():
            self.point = best.point
            self.moves = [
                (variable, side)
                for variable in self.context.in_use(variables.tolist(), best.point)
                for side in other_values(box, best.point, variable)
            ]
            self.context.generator.shuffle(self.moves)
        while self.moves:
            (variable, side), point = self.moves.pop(), best.point.copy()
            point[variable] += side * box.integer_step[variable]
            if box.low[variable] <= point[variable] <= box.high[variable]:
                return search(self.context, Start(point, None, STEP))
        return None

    def finish(self, result: Result) -> None:
        """Offer the result, which is a minimum only for its own integers."""
        self.elite.offer(replace(result, converged=False))
