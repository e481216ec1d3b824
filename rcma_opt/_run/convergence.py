"""The test that ends a run when more evaluations have stopped paying."""

import math

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space
from rcma_opt._run.limits import Limits
from rcma_opt._strategies.strategy import Strategy

PATIENCE_PER_DIGIT = 20  # Iterations, for each factor of ten in `tol`.
# The wait also grows by this share of the iterations up to the last advance.
PATIENCE_SHARE = 0.27
# An advance is dated by the last gain that was this share of all of it.
FRESH_GAIN = 0.1
USUAL_DIGITS, USUAL_POPSIZE = 2.0, 15  # Those of the default arguments.
BREADTH = 15  # Iterations for which the excess of a larger `popsize` is sampled.
ENOUGH = 0.25  # The level at which a run that `maxiter` ends has converged.
OVERDUE = 10.0  # The level at which it has, even if a final check is still at work.
NEAR = 0.8  # The level from which the final checks come first.
# A move counts from this share of a variable's scale, times `tol`.
SMALLEST_MOVE = 1e-6


class Convergence(State):
    """A run has converged when its refined best point has stood for long enough.

    Searches that end at the best value shorten the wait. The test uses only differences
    of values and ratios of lengths, so an offset or a change of units leaves it alone.
    """

    def __init__(self, limits: Limits, variables: int, follows_paper: bool) -> None:
        self.tol, self.atol = tol, atol = limits.tol, limits.atol
        self.digits = -math.log10(min(max(tol, 1e-16), 1.0))
        self.pace = 1.0  # The usual iterations that one of this run's stands for.
        if not follows_paper:
            asked = USUAL_DIGITS if atol and not tol else self.digits
            self.digits = math.sqrt(USUAL_DIGITS * asked)
            self.pace = max(limits.iteration_size / (USUAL_POPSIZE * variables), 1.0)
        self.point: Array | None = None
        self.value = math.inf
        self.advanced_at = 0
        self.gained_at, self.gained_to = 0, math.inf
        self.estimated = False
        self.level = 0.0  # At 1, only the strategy's final checks are left.

    def is_on(self) -> bool:
        """Say whether a run may end by itself, and not only at a limit."""
        return bool(self.tol or self.atol)

    def is_near(self) -> bool:
        """Say whether the final checks are due. They fill the rest of the wait."""
        return self.level >= NEAR

    def update(
        self, nit: int, best: Incumbent, strategy: Strategy, space: Space
    ) -> None:
        """Judge the iteration that has just ended."""
        self.level = 0.0
        if not self.is_on() or not best.is_feasible() or best.cost == math.inf:
            return
        if not space.free.any():
            self.level = 1.0
        elif best.varied:  # On a plateau, nothing is known yet.
            if best.is_estimate() and not self.estimated:  # Earlier values were lucky.
                self.point, self.value, self.estimated = None, math.inf, True
                self.gained_to = math.inf
            # A gain may come to count long after it was made, as the spread shrinks.
            if not self.gained_to - best.cost < FRESH_GAIN * (self.value - best.cost):
                self.gained_at, self.gained_to = nit, best.cost
            if best.cost < self.value and self._is_advance(best, strategy, space):
                self.advanced_at = max(self.advanced_at, self.gained_at)
                self.point, self.value = best.point, best.cost
            self.level = self._level(nit, strategy, space)

    def _level(self, nit: int, strategy: Strategy, space: Space) -> float:
        """Add up patience and agreement, each as a share of what would be enough."""
        digits, pace = self.digits, self.pace
        wait = digits * (PATIENCE_PER_DIGIT + PATIENCE_SHARE * self.advanced_at * pace)
        if space.box.integer_step.any():  # No descent vouches for an integer.
            wait *= 2
        level = pace * (nit - self.advanced_at) / max(wait, 1.0)
        level += strategy.agreement() / max(digits, 0.1)
        return min(level, nit / BREADTH * pace / (pace - 1)) if pace > 1 else level

    def _is_advance(self, best: Incumbent, strategy: Strategy, space: Space) -> bool:
        if self.point is None:
            return True
        spread, box = strategy.spread(best.cost), space.box.around(best.point)
        spread = spread if 0 < spread < 1e200 else 0.0
        steps = abs(best.point - self.point)
        if space.integer.any():
            before = space.decode(self.point[None])[0]
            if (before != best.x)[space.integer].any():
                spread = 0.0  # No polish will make up for a wrong integer.
        # In a box far wider than the solution, the solution's own size is the scale.
        sizes = np.clip(abs(best.point), SMALLEST_MOVE * box.width, box.width)
        least_gain = self.atol + self.tol * spread + ROUNDING * abs(best.cost)
        least_gain += 4 * best.error
        return bool(
            self.value - best.cost > least_gain
            and (steps / sizes).max() > self.tol * SMALLEST_MOVE
        )
