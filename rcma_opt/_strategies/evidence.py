"""The evidence that independent searches give for the best value."""

import math

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.niches import distance
from rcma_opt._searchers.start import Result

AGREEMENTS = 5  # Searches that must end at a lone best value, if none ends elsewhere.
NEWS = 2  # Further searches that are needed for each minimum that ties.
SAME_VALUE = 1e-6  # A difference of costs, as a share of what a search has gained.
# A search that ends within this distance of the best may differ by this share.
ARRIVED = 3e-3
# Descents that stall at kinks end near one value, but not as near as this. So many
# that do, with the one that found it, show that the minimum is smooth.
EXACT, CONFIRMATIONS = 1e-8, 1.2


class Evidence(State):
    """Counts the searches that end at the best value, and those that end elsewhere."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.cost = math.inf  # This is the best cost, on which the searches have voted.
        self.resolution = 0.0  # Values this near it have counted as equal.
        self.agreeing = self.dissenting = self.confirming = 0.0
        self.plateau = math.inf  # The last best value at which a variable was flat.

    def vote(self, result: Result, weight: float, spread: float) -> None:
        """Count a local search, given the `spread` of the best members."""
        best, error = self.context.incumbent, self.context.resolution()
        first = result.start.cost
        scale = min(first - best.cost, spread) if is_value(first) else 0.0
        traits = self.context.traits
        blurred = traits.inexact or traits.constraints
        exact = error if blurred else ROUNDING * abs(best.cost)
        error += SAME_VALUE * scale
        if self.cost - best.cost > max(error, self.resolution):
            self.agreeing = self.dissenting = self.resolution = 0.0
        if self.cost - best.cost > exact + EXACT * scale:
            self.confirming = 0.0
        self.cost, gap = best.cost, result.cost - best.cost
        if gap <= error or (gap < ARRIVED * (first - best.cost) and self._near(result)):
            if first - best.cost > error:
                self.agreeing += weight
                self.confirming += weight * (gap <= exact + EXACT * scale)
                self.resolution = max(self.resolution, error)
        elif result.spent < result.start.budget:
            self.dissenting += weight

    def _near(self, result: Result) -> bool:
        ends = result.point.tolist(), self.context.incumbent.point.tolist()
        return distance(self.context.box.limits, *ends, ARRIVED) < ARRIVED

    def is_current(self) -> bool:
        """Say whether the value on which searches have voted is still the best."""
        best = self.context.incumbent
        return self.cost - best.cost <= self.resolution and not best.is_estimate()

    def is_confirmed(self) -> bool:
        """Say whether several have ended at the best value, which rules out a kink."""
        return self.confirming >= CONFIRMATIONS and self.is_current()

    def uncertainty(self) -> float:
        """Return 1 at first, and less as searches keep ending at the best value."""
        return 1 / (1 + self.agreeing / (2 + 2 * self.dissenting))

    def is_on_plateau(self) -> bool:
        """Say whether some variable has no effect at the best point."""
        gain = self.plateau - self.context.incumbent.cost
        return gain <= max(self.resolution, self.context.resolution())

    def is_conclusive(self) -> bool:
        """Say whether no final check could find anything better."""
        return False

    def agreement(self, ties: int) -> float:
        """Return the agreeing searches as a share of those needed.

        Equal minima all count, and `ties` is their number. Finding one is news, which
        is no evidence. On a plateau, searches agree only because they see no slope.
        """
        if not self.is_current() or self.is_on_plateau():
            return 0.0
        lone = min(self.context.box.dimension**2, AGREEMENTS)
        return self.agreeing / (lone + NEWS * (ties - 1) + self.dissenting)
