"""Success-history differential evolution (after Tanabe and Fukunaga's L-SHADE)."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

MEMORY = 5  # Generations whose successful rates are remembered.
ELITE = 0.15  # The share of the members towards which mutants move.
ARCHIVE = 1.5  # Replaced members that are kept, for each living one.
LEAST_SPREAD = 0.01  # The spread of the costs, as a share of the gap to the best.


class SHADE(NumericalSearcher):
    """One run of L-SHADE, whose population shrinks to four over its budget."""

    def __init__(self, context: Context, start: Start, size: int) -> None:
        start = replace(start, outcome=None)
        super().__init__("shade", context, start)
        box = self.box
        members = box.from_unit(context.generator.random((size, box.dimension)))
        self.members = members
        self.archive = members[:0]
        self.member_costs = np.empty(0)
        self.can_spare = self.stays_inside = True
        self.first_size = len(members)
        self.budget = start.budget
        # Each row has a mean of F and a mean of CR.
        self.means = np.tile([0.5, 0.8], (MEMORY, 1))
        self.numbers = np.arange(size)
        self.updates = 0
        self.step()

    def advance(self, points: Array, told: list[float]) -> Array | None:
        """Select among parents and trials, and make the next trials."""
        costs = np.array(told)
        if not told:
            return self.members
        if len(self.member_costs):
            costs = self._select(points, costs)
        else:
            self.members, costs = points, np.fmin(costs, np.inf)
        size = round(4 + (self.first_size - 4) * (1 - self.spent / self.budget))
        order = costs.argsort(kind="stable")[: max(size, 4)]
        self.members, self.member_costs = self.members.take(order, 0), costs.take(order)
        low, high = self.member_costs.item(0), self.member_costs.item(len(order) // 2)
        floor = max(LEAST_SPREAD * self.gap(low), ROUNDING * abs(low))
        return self._trials() if size > 4 and high - low > floor else None

    def _select(self, trials: Array, costs: Array) -> Array:
        """Let each trial replace its parent unless it is worse; return the costs."""
        gains = self.member_costs - costs
        winners = (gains > 0).nonzero()[0]
        if len(winners):
            weights = np.minimum(gains.take(winners), 1e200)
            rates = self.rates.take(winners, 0)
            lehmer = weights.dot(rates * rates) / (weights.dot(rates) + 1e-300)
            self.means[self.updates % MEMORY] = lehmer
            self.updates += 1
            archive = np.concatenate([self.members.take(winners, 0), self.archive])
            self.archive = archive[: int(ARCHIVE * len(costs))]
        kept = costs <= self.member_costs
        self.members = np.where(kept[:, None], trials, self.members)
        return np.fmin(costs, self.member_costs)

    def _trials(self) -> Array:
        """Cross each member with its current-to-pbest/1 mutant."""
        generator, members = self.context.generator, self.members
        size, n = members.shape
        pool, rows = np.concatenate([members, self.archive]), self.numbers[:size]
        draws = generator.random((size, 6 + n))
        counts = max(2, int(ELITE * size)), size - 1, len(pool), MEMORY, n
        picks = (draws[:, :5] * counts).astype(int).T
        picks[1] = (picks[1] + rows + 1) % size  # Any other member.
        elite, other, spare = pool.take(picks[:3], 0)

        self.rates = rates = self.means.take(picks[3], 0)
        lowest = np.arctan(-10 * rates[:, 0])  # A Cauchy draw, cut off at zero.
        rates[:, 0] += 0.1 * np.tan(lowest + (np.pi / 2 - lowest) * draws[:, 5])
        rates[:, 1] += generator.normal(0, 0.1, size)
        np.minimum(np.maximum(rates, 0), 1, out=rates)

        crossed = draws[:, 6:] < rates[:, 1:]
        crossed[rows, picks[4]] = True
        trials = members + (elite - members + other - spare) * (rates[:, :1] * crossed)
        inside = (self.box.low < trials) & (trials < self.box.high)
        return np.where(inside, trials, (members + self.box.clip(trials)) / 2)
