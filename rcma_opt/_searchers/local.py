"""The choice of a descent, and the chain of them that refines the best point."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.box import Box, MagnitudeBox
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.axis.neighbourhood import Neighbourhood
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.checked_jacobian import due_check
from rcma_opt._searchers.gradient.descent import LEAST_STEP, SMALLEST_SIZE, Descent
from rcma_opt._searchers.gradient.levenberg_marquardt import LevenbergMarquardt
from rcma_opt._searchers.gradient.quasi_newton import QuasiNewton
from rcma_opt._searchers.gradient.sqp import SQP
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.trust_region import MOST_VARIABLES, TrustRegion

# Steps stop shrinking with a variable below this share of its size at the start.
KNEE = 0.03
ROUGH_STEP = 0.1  # This is the first step of a trust region at the best point.
LINEAR, RELATIVE, INTEGERS = range(3)  # Ways to descend.
CLEAR_MOVE = 1e-7  # A move is clear from this share of a variable's size.
CHECKS = 3  # One may slide along a flat valley, and leave its Jacobian behind.


def relative(box: Box, point: Array) -> Box:
    """Return the box in which steps are sized by a point, and not by the frame."""
    return MagnitudeBox(box.around(point), KNEE * abs(point))


def descent(context: Context, start: Start) -> Descent:
    """Start the descent that makes most use of the outcomes."""
    if context.traits.constraints:
        return SQP(context, start)
    if context.traits.residuals:
        return LevenbergMarquardt(context, start)
    return QuasiNewton(context, start)


def can_model(context: Context) -> bool:
    """Say whether a trust region suits the box and the outcomes."""
    n = context.box.dimension
    plain = not (context.traits.constraints or context.traits.residuals)
    return plain and len(context.box.continuous) == n <= MOST_VARIABLES


def smooth_search(context: Context, start: Start) -> NumericalSearcher:
    """Start a descent or, where slopes would mislead, a trust region."""
    if not (context.traits.rough and can_model(context)):
        return descent(context, start)
    box, step = start.box or context.box, np.clip(np.mean(start.step), LEAST_STEP, 1)
    if box.warps:
        box = context.box.around(start.point)
        step = step * box.relative_scales(start.point) / box.width
    return TrustRegion(context, replace(start, step=0.2 * step, box=box))


def has_start(context: Context) -> bool:
    """Say whether the best point has a value, or else constraints, to descend on."""
    best = context.incumbent
    return is_value(best.cost) or (context.traits.constraints > 0 and best.found)


def has_moved_on(context: Context, point: Array, cost: float) -> bool:
    """Say whether the best point is another than this one, and clearly better."""
    best, box = context.incumbent, context.box
    if not cost - best.cost > context.resolution():
        return False
    if ((point == 0) & (best.point != 0)).any():  # A zero has no size to judge by.
        return True
    sizes = box.sizes(point).clip(SMALLEST_SIZE * box.width, box.width)
    return bool((abs(best.point - point) > CLEAR_MOVE * sizes).any())


def is_refined(context: Context) -> bool:
    """Say whether descents have taken the best point to its end."""
    point, cost = context.traits.refined_point, context.traits.refined_cost
    return cost < math.inf and not has_moved_on(context, point, cost)


def _grazes_a_bound(box: Box, point: Array) -> bool:
    """Say whether a variable is a hair off a bound, on which a descent may put it."""
    room = np.minimum(point - box.low, box.high - point)
    return bool(((room > 0) & (room < SMALLEST_SIZE * box.width)).any())


class Refinement(State):
    """Descents from the best point: with linear scaling, relative, and in integers.

    A descent can stall in a valley that another, with no memory and other units,
    follows on. So the chain ends only when each way has failed to move the point.
    """

    def __init__(self, context: Context, moves_integers: bool) -> None:
        self.context = context
        self.point, self.cost = context.incumbent.point, context.incumbent.cost
        self.moves_integers = moves_integers
        self.way = INTEGERS  # This is the way that the last descent took.
        self.gains = -1  # Descents in a row that have moved the point.
        self.failures = -1  # Descents since the one that last moved the point.

    def has_gained(self) -> bool:
        """Say whether the best point has moved on since the last descent began."""
        return has_moved_on(self.context, self.point, self.cost)

    def next_descent(self) -> NumericalSearcher | None:
        """Return the next descent, or None if the best point is refined."""
        best, box = self.context.incumbent, self.context.box
        self.failures = 0 if self.has_gained() else self.failures + 1
        ways = (
            [LINEAR, RELATIVE][: 1 + box.has_small_variable(best.point)]
            if box.continuous
            else []
        )
        ways += [INTEGERS] * (
            self.moves_integers and len(box.continuous) < box.dimension
        )
        if is_refined(self.context) and not _grazes_a_bound(box, best.point):
            self.failures = max(self.failures, len(ways))
        if self.failures >= len(ways):
            is_over = self.failures >= len(ways) + CHECKS
            return None if is_over else due_check(self.context)
        self.point, self.cost = best.point, best.cost
        self.gains = 0 if self.failures else self.gains + 1
        # Descents crawl where a fit's variables are closely tied, and a check does not.
        if self.gains > 1 and (check := due_check(self.context)):
            self.gains, self.failures = -1, -1
            return check
        self.way = next((way for way in ways if way > self.way), ways[0])
        step = ROUGH_STEP if self.context.traits.rough else 1.0
        if self.way == INTEGERS:
            return Neighbourhood(self.context, Start(best.point, best.evaluation))
        scaled = (
            relative(self.context.reach.box, best.point)
            if self.way == RELATIVE
            else self.context.around(best.point)
        )
        return smooth_search(
            self.context,
            Start(best.point, best.evaluation, step, cutoff=math.inf, box=scaled),
        )
