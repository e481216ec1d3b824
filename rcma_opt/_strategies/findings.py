"""What the lanes of one run have found: its population, optima and agreement."""

from bisect import bisect_left

import numpy as np

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array, State
from rcma_opt._genetics.niches import insert_apart
from rcma_opt._genetics.population import Population
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.cma import CMA
from rcma_opt._searchers.numerical import ARRIVED, NumericalSearcher
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.surrogate.history import Archive
from rcma_opt._strategies.optima import Optima

ROUGH = 1e-5  # An error, as a share of the spread of the population's values.
CONFIRMATIONS = 1.2  # Votes for the best value that rule out a kink there.
SAME_VALUE = 1e-6  # A difference of costs, as a share of what a search has gained.
AGREEMENTS = 5  # Searches that must end at a lone best value, if none ends elsewhere.


class Findings(State):
    """Takes the result of every searcher, and counts those that confirm the best."""

    def __init__(self, context: Context, population: Population) -> None:
        self.context = context
        self.population = population
        self.optima = Optima(context)
        self.opened = False  # Whether the initial points are in.
        self.evaluations = 0
        self.refined_cost = np.inf  # Of the last best point that was taken to its end.
        # For the next race, under noise: finished averages with their weights, and the
        # point that has looked best.
        self.averages: list[tuple[Array, int]] = []
        self.challenger: Array | None = None
        self.challenger_cost = np.inf
        self.guided = False  # Whether the user has given points to start from.
        self.finder: Searcher | None = None  # Of the best point.
        self.agreeing = self.dissenting = 0.0
        self.best_cost = np.inf
        self.resolution = 0.0  # Values this near the best have counted as equal to it.

    def insert(self, point: Array, cost: float) -> float:
        """Offer a point to the population, and return a reward for its place there."""
        if not self.population.admits(cost):
            return 0.0
        costs, clear = self.population.sorted_costs(), 1e-3 * self.spread()
        if (
            not insert_apart(self.population, self.context.box.limits, point, cost)
            > clear
        ):
            return 0.0
        if any(abs(other - cost) <= 0.01 * clear for other in costs):
            return 0.0  # A copy of a member, under some symmetry, is no news.
        return 1 / (1 + bisect_left(costs, cost))

    def record(self, searcher: NumericalSearcher) -> float:
        """Take in the result of a searcher, and return its reward."""
        if searcher.best_evaluation is None:
            return 0.0
        if searcher.converged and not self.context.incumbent.samples:
            self.optima.offer(searcher.best, searcher.best_evaluation)
        return self.insert(searcher.best, searcher.best_cost)

    def vote(
        self, searcher: NumericalSearcher, first_cost: float, weight: float
    ) -> bool:
        """Count a search from its own start, and say whether it confirms the best."""
        best = self.context.incumbent
        error = self.context.resolution()
        if is_value(first_cost):
            error += SAME_VALUE * min(first_cost - best.cost, self.spread())
        if self.best_cost - best.cost > max(error, self.resolution):
            self.agreeing = self.dissenting = self.resolution = 0.0
        self.best_cost = best.cost
        lag = searcher.best_cost - best.cost
        arrived = (
            lag < ARRIVED * (first_cost - best.cost) and searcher.is_near_the_best()
        )
        if agrees := first_cost - best.cost > error and (lag <= error or arrived):
            self.agreeing += weight
            self.resolution = max(self.resolution, error)
        elif not isinstance(searcher, CMA):  # Others often stop before they arrive.
            self.dissenting += weight
        self.context.confirmed = self.agreeing >= CONFIRMATIONS
        return agrees

    def is_overtaken(self) -> bool:
        """Say whether the value on which searches have voted is no longer the best."""
        return self.best_cost - self.context.incumbent.cost > self.resolution

    def doubt(self) -> float:
        """Return 1 at first, and less as searches keep ending at the best value."""
        return 1 / (1 + self.agreeing / (2 + 2 * self.dissenting))

    def ties(self) -> int:
        """Return the number of distinct minima at the best value.

        A fit in which some parameter has no effect counts as several: starts agree on
        it merely because a part of the model, such as a peak, has missed the data.
        """
        level = self.context.incumbent.cost + self.resolution
        measured = self.context.jacobian
        idle = measured is not None and not measured[1].normal.diagonal().all()
        return max(sum(each.cost <= level for _, each in self.optima.listed), 1 + idle)

    def agreement(self) -> float:
        """Return the confirmations of the best value, as a share of those needed."""
        if self.is_overtaken() or self.context.incumbent.samples:
            return 0.0
        return self.agreeing / (AGREEMENTS * self.ties() ** 2 + self.dissenting)

    def spread(self) -> float:
        """Return how far the best member is ahead of the next few, or zero."""
        values = [cost for cost in self.population.sorted_costs()[:5] if is_value(cost)]
        return values[-1] - values[0] if values else 0.0

    def wide_spread(self) -> float:
        """Return how far the best member is ahead of the lower quartile, or zero."""
        values = [cost for cost in self.population.sorted_costs() if is_value(cost)]
        return values[(len(values) + 2) // 4] - values[0] if values else 0.0

    def roughness(self) -> float:
        """Return the error of the best value, as a share of the `wide_spread`."""
        error = self.context.roughness.at(self.context.incumbent.cost)
        return error / (self.wide_spread() or np.inf)

    def judge_roughness(self) -> None:
        """Start to keep points for models, if the values are too rough for slopes."""
        context = self.context
        context.rough = self.roughness() > ROUGH and not (
            context.noise or context.noisy
        )
        if context.rough and not context.archive.capacity:
            context.archive = Archive.for_models(context.box.dimension)
            for point, cost in zip(*self.population.ranked(), strict=True):
                context.archive.add(point, cost)

    def rank(self, cost: float) -> int:
        """Return the number of members that are clearly better."""
        return bisect_left(self.population.sorted_costs(), cost - 0.01 * self.spread())
