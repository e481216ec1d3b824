"""The evidence that independent searches give for the best value."""

import math

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import State
from rcma_opt._genetics.niches import distance
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.start import Result

AGREEMENTS = 5  # Searches that must end at a lone best value, if none ends elsewhere.
CONFIRMATIONS = 1.2  # Those that rule out a kink there.
SAME_VALUE = 1e-6  # A difference of costs, as a share of what a search has gained.
ARRIVED = 3e-3  # Likewise, for one that ends within this distance of the best point.


class Evidence(State):
    """Counts the searches that end at the best value, and those that end elsewhere."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.cost = math.inf  # On which they have voted.
        self.resolution = 0.0  # Values this near it have counted as equal.
        self.agreeing = self.dissenting = 0.0

    def vote(self, result: Result, weight: float, spread: float) -> None:
        """Count a local search, given the `spread` of the best members."""
        best, error = self.context.incumbent, self.context.resolution()
        first = result.start.cost
        if is_value(first):
            error += SAME_VALUE * min(first - best.cost, spread)
        if self.cost - best.cost > max(error, self.resolution):
            self.agreeing = self.dissenting = self.resolution = 0.0
        self.cost, gap = best.cost, result.cost - best.cost
        if gap <= error or (gap < ARRIVED * (first - best.cost) and self._near(result)):
            if first - best.cost > error:
                self.agreeing += weight
                self.resolution = max(self.resolution, error)
        elif result.spent < result.start.budget:
            self.dissenting += weight

    def _near(self, result: Result) -> bool:
        ends = result.point.tolist(), self.context.incumbent.point.tolist()
        return distance(self.context.box.limits, *ends, ARRIVED) < ARRIVED

    def is_current(self) -> bool:
        """Say whether the value on which searches have voted is still the best."""
        best = self.context.incumbent
        return self.cost - best.cost <= self.resolution and not best.samples

    def is_confirmed(self) -> bool:
        """Say whether several have ended at the best value, which rules out a kink."""
        return self.agreeing >= CONFIRMATIONS and self.is_current()

    def uncertainty(self) -> float:
        """Return 1 at first, and less as searches keep ending at the best value."""
        return 1 / (1 + self.agreeing / (2 + 2 * self.dissenting))

    def agreement(self, ties: int) -> float:
        """Return the agreeing searches as a share of those needed, if minima tie so."""
        needed = AGREEMENTS * ties**2 + self.dissenting
        return self.agreeing / needed if self.is_current() else 0.0
