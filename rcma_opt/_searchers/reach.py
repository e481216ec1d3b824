"""How large the search may make an unbounded variable. Distance is earned."""

import math

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.autocorrelation import has_pattern
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES

ROUND = 40  # Evaluations for each variable, between two widenings. Many take more.
# The most decades for a fit that is fair, but leaves a pattern. A model is seldom true.
GUIDED_DECADES, UNGUIDED_DECADES = 2.0, 4.0


class Reach(State):
    """Some decades beyond the guess, or beyond the best point if that is larger.

    A user has tried the model near the guess, and nowhere else. Smaller values are
    safe, but larger ones make an ODE stiff or an array huge. So the reach grows only
    on evidence: the best point moves out, nothing has an effect, or a fit's residuals
    still show a pattern.

    A fit also keeps the signs of its guess until the first widening, since a rate of
    the wrong sign makes a model explode. Descents from the best point are free.
    """

    def __init__(self, box: Box, best: Incumbent, guided: bool) -> None:
        self.box, self.best, self.guided = box, best, guided
        self.sizes = np.where(box.logarithmic, box.guess, box.usual_sizes())
        self.decades, self.rounds = 1.0, 0
        self.signs = np.sign(np.nan_to_num(box.guess)) * ~box.logarithmic * guided

    def frame(self) -> Box:
        """Return the box in which to search, around the best point."""
        box = self.box
        if self._keeps_signs():
            low = np.where(self.signs > 0, np.maximum(box.low, 0), box.low)
            high = np.where(self.signs < 0, np.minimum(box.high, 0), box.high)
            box = Box(
                low,
                high,
                box.integer_step,
                box.logarithmic,
                box.guess,
                None,
                box.unordered,
            )
        return box.around(self.best.point)

    def _keeps_signs(self) -> bool:
        if self.box.is_bounded or self.best.evaluation.residuals is None:
            return False
        if self.decades > 1 or (self.signs * self.best.point < 0).any():
            self.signs = 0 * self.signs
        return bool(self.signs.any())

    def limits(self, point: Array) -> Array:
        """Return the largest size of each variable, for a search from a point."""
        box, best = self.box, self.best.point
        logs = np.fmax(self.sizes, np.fmax(best, point)) + self.decades * math.log(10)
        sizes = np.fmax(self.sizes, np.fmax(abs(best), abs(point))) * 10**self.decades
        return np.where(box.unbounded, np.where(box.logarithmic, logs, sizes), np.inf)

    def frontier(self, variable: int, decades: float) -> float:
        """Return the value so many decades within a variable's reach, or its bounds."""
        limit = min(self.limits(self.best.point)[variable], self.box.high[variable])
        return (
            limit - decades if self.box.logarithmic[variable] else limit / 10**decades
        )

    def holds(self, point: Array, start: Array) -> bool:
        """Say whether a descent has stayed within reach of its start."""
        sizes = np.where(self.box.logarithmic, point, abs(point))
        return bool((sizes <= self.limits(start)).all())

    def confine(self, points: Array) -> Array:
        """Return new points whose sizes are as far within reach as they were beyond."""
        box = self.box
        if box.is_bounded:
            return points
        if self._keeps_signs():
            mirrored = box.clip(abs(points) * self.signs)
            points = np.where(self.signs * points < 0, mirrored, points)
        limits, logarithmic = self.limits(self.best.point), box.logarithmic
        beyond = np.where(logarithmic, points, abs(points)) > limits
        with np.errstate(all="ignore"):
            folded = np.where(
                logarithmic, 2 * limits - points, limits / points * limits
            )
        inside = (box.low < folded) & (folded < box.high)
        edges = np.where(logarithmic, limits, np.copysign(limits, points))
        return np.where(beyond, np.where(inside, folded, edges), points)

    def review(self, evaluations: int) -> None:
        """Widen by a decade after each round, as far as the evidence allows."""
        n = self.box.dimension
        if evaluations > (self.rounds + 1) * ROUND * n * max(n / 10, 1):
            self.rounds += 1
            self.decades += self.decades < self._earned()

    def is_growing(self) -> bool:
        """Say whether a fit has earned more distance than it has tried."""
        is_fit = self.best.evaluation.residuals is not None and not self.box.is_bounded
        return is_fit and self.decades < self._earned()

    def _earned(self) -> float:
        best, residuals = self.best, self.best.evaluation.residuals
        if not (best.varied and best.cost < math.inf):
            return ANY_DECADES
        fair = GUIDED_DECADES if self.guided else UNGUIDED_DECADES
        if residuals is None:
            return 1.0 if self.guided else fair
        return self.earned_by(residuals, fair)

    def earned_by(self, residuals: Array, fair: float) -> float:
        """Return the decades that the best residuals earn, given a `fair` fit's."""
        if has_pattern(residuals):
            return fair if self.guided else ANY_DECADES
        return 1.0 if self.guided else fair
