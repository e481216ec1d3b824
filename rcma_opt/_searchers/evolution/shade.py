"""Success-history differential evolution (after Tanabe and Fukunaga's L-SHADE)."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.evaluation import are_lost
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
        self.can_spare = True
        self.first_size = len(members)
        self.budget = start.budget
        self.mean_f = np.full(MEMORY, 0.5)
        self.mean_cr = np.full(MEMORY, 0.8)
        self.updates = 0
        self.step()

    def advance(self, points: Array, told: list[float]) -> Array | None:
        """Select among parents and trials, and make the next trials."""
        costs = np.array(told)
        if not len(costs):
            return self.members
        if len(self.member_costs):
            self._select(points, costs)
        else:
            self.members = points
            self.member_costs = np.where(are_lost(costs), np.inf, costs)
        size = round(4 + (self.first_size - 4) * (1 - self.spent / self.budget))
        order = self.member_costs.argsort(kind="stable")[: max(size, 4)]
        self.members, self.member_costs = self.members[order], self.member_costs[order]
        low, high = self.member_costs[0], self.member_costs[len(order) // 2]
        floor = max(LEAST_SPREAD * self.gap(low), ROUNDING * abs(low))
        return self._trials() if size > 4 and high - low > floor else None

    def _select(self, trials: Array, costs: Array) -> None:
        better = costs < self.member_costs
        if better.any():
            gains = np.minimum(self.member_costs[better] - costs[better], 1e200)
            f, cr = self.f[better], self.cr[better]
            slot = self.updates % MEMORY
            self.updates += 1
            self.mean_f[slot] = gains.dot(f * f) / gains.dot(f)
            self.mean_cr[slot] = gains.dot(cr * cr) / (gains.dot(cr) or 1.0)
            self.archive = np.concatenate([self.members[better], self.archive])
            self.archive = self.archive[: int(ARCHIVE * len(costs))]
        kept = costs <= self.member_costs
        self.members = np.where(kept[:, None], trials, self.members)
        self.member_costs = np.where(kept, costs, self.member_costs)

    def _trials(self) -> Array:
        """Cross each member with its current-to-pbest/1 mutant."""
        generator, members = self.context.generator, self.members
        size, n = members.shape
        pool = np.concatenate([members, self.archive])
        counts = np.array([MEMORY, max(2, int(ELITE * size)), size - 1, len(pool), n])
        picks = (generator.random((5, size)) * counts[:, None]).astype(int)
        slot, elite, offset, other, forced = picks

        lowest = np.arctan(-10 * self.mean_f[slot])  # A Cauchy draw, cut off at zero.
        angles = lowest + (np.pi / 2 - lowest) * generator.random(size)
        self.f = np.minimum(self.mean_f[slot] + 0.1 * np.tan(angles), 1)
        self.cr = (self.mean_cr[slot] + 0.1 * generator.standard_normal(size)).clip(
            0, 1
        )

        rows = np.arange(size)
        step = (
            members[elite] - members + members[(rows + 1 + offset) % size] - pool[other]
        )
        crossed = generator.random((size, n)) < self.cr[:, None]
        crossed[rows, forced] = True
        trials = members + self.f[:, None] * step * crossed
        inside = self.box.clip(trials)
        return np.where(inside == trials, trials, (members + inside) / 2)
