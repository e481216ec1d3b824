"""Success-rate differential evolution (after Stanovov and Semenkin's L-SRTDE, 2024)."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

MEMORY = 5  # Generations whose successful crossover rates are remembered.
RANK_PRESSURE = 3.0  # A donor's chance falls by e to this power from best to worst.
LEAST_SPREAD = 0.01  # Of the costs, as a share of the gap to the best.


class SRTDE(NumericalSearcher):
    """One run, whose two populations shrink to four members over its budget.

    The `newest` are the latest successful trials, however good, and the `top` are the
    best of all. The share of trials that succeed sets the step and the greed.
    """

    def __init__(self, context: Context, start: Start, size: int) -> None:
        start = replace(start, outcome=None)
        super().__init__("srtde", context, start)
        box = self.box
        self.newest = box.from_unit(context.generator.random((size, box.dimension)))
        self.newest_costs = np.empty(0)
        self.can_spare = True
        self.first_size = size
        self.budget = start.budget
        self.success_rate = 0.5
        self.mean_cr = np.ones(MEMORY)
        self.updates = self.oldest = 0
        self.step()

    def advance(self, points: Array, told: list[float]) -> Array | None:
        """Select among the trials, and make the next ones."""
        if not told:
            return self.newest
        costs = np.fmin(told, np.inf)
        if len(self.newest_costs):
            self._select(points, costs)
        else:
            self.top, self.top_costs = points, costs
            self.newest, self.newest_costs = points.copy(), costs.copy()
        size = max(round(4 + (self.first_size - 4) * (1 - self.spent / self.budget)), 4)
        order = self.top_costs.argsort(kind="stable")[:size]
        self.top, self.top_costs = self.top[order], self.top_costs[order]
        ranking = self.newest_costs.argsort(kind="stable")
        if size < len(ranking):
            kept = np.sort(ranking[:size])
            self.newest, self.newest_costs = self.newest[kept], self.newest_costs[kept]
            ranking = self.newest_costs.argsort(kind="stable")
        low, high = self.top_costs[0], self.newest_costs[ranking[size // 2]]
        floor = max(LEAST_SPREAD * self.gap(low), ROUNDING * abs(low))
        return self._trials(ranking) if size > 4 and high - low > floor else None

    def _select(self, trials: Array, costs: Array) -> None:
        gains = self.newest_costs[self.targets] - costs
        winners = np.flatnonzero(gains >= 0)
        self.success_rate = len(winners) / len(costs)
        if not len(winners):
            return
        weighted = np.minimum(gains[winners], 1e200) * self.cr[winners]
        if total := weighted.sum():
            slot, self.updates = self.updates % MEMORY, self.updates + 1
            lehmer = weighted.dot(self.cr[winners]) / total
            self.mean_cr[slot] = (self.mean_cr[slot] + lehmer) / 2
        trials, costs = trials[winners], costs[winners]
        places = np.arange(self.oldest, self.oldest + len(costs)) % len(self.newest)
        self.newest[places], self.newest_costs[places] = trials, costs
        self.oldest = int(places[-1]) + 1
        self.top = np.concatenate([self.top, trials])
        self.top_costs = np.concatenate([self.top_costs, costs])

    def _trials(self, ranking: Array) -> Array:
        """Cross random members of the newest with their r-new-to-ptop/n/t mutants."""
        generator, (size, n) = self.context.generator, self.newest.shape
        elite = max(2, 0.7 * math.exp(-7 * self.success_rate) * size)
        draws = generator.random((6, size))
        draws[0] = np.log1p(draws[0] * math.expm1(-RANK_PRESSURE)) / -RANK_PRESSURE
        counts = np.array([[size], [size], [elite], [size], [MEMORY], [n]])
        rank, self.targets, good, other, slot, forced = (draws * counts).astype(int)
        f, cr = generator.standard_normal((2, size, 1))
        f = 0.4 + 0.25 * math.tanh(5 * self.success_rate) + 0.02 * f
        crossed = generator.random((size, n)) < self.mean_cr[slot, None] + 0.05 * cr
        crossed[np.arange(size), forced] = True
        self.cr = crossed.dot(np.full(n, 1 / n))

        parents = self.newest[self.targets]
        step = self.top[good] - parents + self.newest[ranking[rank]] - self.top[other]
        trials = parents + f * step * crossed
        inside = self.box.clip(trials)
        return np.where(inside == trials, trials, (parents + inside) / 2)
