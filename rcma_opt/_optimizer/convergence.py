"""The test that ends a run when more evaluations have stopped paying."""

import math

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._optimizer.space import Space
from rcma_opt._strategies.strategy import Strategy

PATIENCE_PER_DIGIT = 20  # Iterations, for each factor of ten in `tol`.
PATIENCE_SHARE = 0.27  # Of the iterations up to the last advance, likewise.
FRESH_GAIN = 0.1  # Of all since the last advance: so much more dates the next.
NEAR = 0.8  # The level from which the final checks come first.
SMALLEST_MOVE = 1e-6  # Of a variable's scale, times `tol`.


class Convergence(State):
    """A run has converged when its refined best point has stood for long enough.

    Searches that end at the best value shorten the wait. The test uses only differences
    of values and ratios of lengths, so an offset or a change of units leaves it alone.
    """

    def __init__(self, tol: float, atol: float) -> None:
        self.tol, self.atol = tol, atol
        self.point: Array | None = None
        self.value = math.inf
        self.advanced_at, self.ties = 0, 1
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
            known, self.ties = self.ties, strategy.ties()
            if self.ties > known:  # Where one more has tied, there may be others.
                self.advanced_at = nit
            digits = -math.log10(min(max(self.tol, 1e-16), 1.0))
            wait = digits * (PATIENCE_PER_DIGIT + PATIENCE_SHARE * self.advanced_at)
            if space.box.integer_step.any():  # No descent vouches for an integer.
                wait *= 2
            self.level = (nit - self.advanced_at) / max(wait, 1.0)
            self.level += strategy.agreement() / max(digits, 0.1)

    def _is_advance(self, best: Incumbent, strategy: Strategy, space: Space) -> bool:
        if self.point is None:
            return True
        spread, box = strategy.spread(best.cost), space.box.around(best.point)
        spread = spread if 0 < spread < 1e200 else 0.0
        steps = abs(best.point - self.point)
        if ((box.integer_step > 0) & (steps > box.integer_step / 2)).any():
            spread = 0.0  # No polish will make up for a wrong integer.
        # In a box far wider than the solution, the solution's own size is the scale.
        sizes = np.clip(abs(best.point), SMALLEST_MOVE * box.width, box.width)
        least_gain = self.atol + self.tol * spread + ROUNDING * abs(best.cost)
        least_gain += 4 * best.error
        return bool(
            self.value - best.cost > least_gain
            and (steps / sizes).max() > self.tol * SMALLEST_MOVE
        )
