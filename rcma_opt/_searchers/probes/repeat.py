"""The test for random noise."""

import math
import statistics

import numpy as np

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.race import robust_mean
from rcma_opt._searchers.start import Start

REPEATS = 4  # So many repeats measure the noise that one repeat has revealed.
SPARE = 30  # The trials that must be left for that, beside a few batches.


class Repeat(NumericalSearcher):
    """Evaluates a point again. If that differs, it measures the noise there.

    The start's budget is the number of equal repeats that rule noise out.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "repeat", context, start)
        self.stays_inside = self.repeats = self.insists = True
        self.repairable = False
        self.values, self.has_differed = [self.best_cost], False
        if start.outcome and start.outcome.constraints is not None:
            self.tolerance = np.maximum(start.outcome.constraints, 0)
        self.step()

    def spread_out(self) -> bool:
        """Return False, since all its points are one."""
        return False

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Propose one repeat, and then a few more or none."""
        self.values += filter(is_value, costs)
        has_failed = self.spent == 1 and costs[0] == math.inf
        if not self.spent or has_failed:
            return np.array([self.start.point])
        first = self.start.outcome or self.evaluations[0]
        told = [each for each in self.evaluations if each.cost < math.inf]
        traits = self.traits
        if not self.has_differed:
            if all(map(first.equals, told)):
                is_sure = self.spent >= self.start.budget or traits.is_random
                return None if is_sure else np.array([self.start.point])
            self.has_differed = True
            if traits.trials_left > SPARE + 4 * traits.in_flight:
                return np.array([self.start.point] * REPEATS)
        if min(self.values) < max(self.values):
            self.measurements.noise = statistics.stdev(self.values)
            self.measurements.roughness = robust_mean(self.values)
        return None
