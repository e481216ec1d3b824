"""A cheap test of whether the variables interact."""

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.evaluation import are_values
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start


class SeparabilityTest(NumericalSearcher):
    """Six evaluations that ask whether the objective is a sum of one-variable terms.

    If it is, exchanging variables between two points leaves the sum of their costs
    alone. It measures "separable".
    """

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__("separability", context, start)
        self.repairable = False
        self.start_cost = self.best_cost
        self.step()

    def advance(self, points: Array, told: list[float]) -> Array | None:
        """Propose two mates of the start with their exchanges, then judge them."""
        costs = np.array(told)
        if not len(costs):
            start, n = self.best, self.box.dimension
            batch = []
            for mate in start + (self.context.uniform(2) - start) / 2:
                half = self.context.generator.permutation(n) < n / 2
                batch += [
                    mate,
                    np.where(half, mate, start),
                    np.where(half, start, mate),
                ]
            return np.array(batch)
        rises = costs.reshape(2, 3) - self.start_cost
        error = abs(rises[:, 0] - rises[:, 1] - rises[:, 2])
        allowed = 1e-6 * abs(rises).max() + ROUNDING * abs(costs).max()
        allowed += (
            6 * self.traits.roughness.relative(self.start_cost) * abs(costs).max()
        )
        allowed = min(allowed, 0.02 * abs(rises).max())
        passed = are_values(costs).all() and (error < allowed).all()
        self.measurements.separable = bool(passed)
        return None
