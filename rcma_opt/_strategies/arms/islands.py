"""The population from which one memetic loop takes its parents."""

import math

import numpy as np

from rcma_opt._core.state import State
from rcma_opt._searchers.genetics.niches import insert_apart
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.start import Result
from rcma_opt._strategies.elite import Elite

# Searches with no gain, for each variable. Even in a few variables, one funnel may hold
# many minima, so there is a least number.
PATIENCE, LEAST_PATIENCE = 1.5, 15
# This is a share of the spread of the best members. Descents that stall at kinks end so
# far apart in one basin.
SAME_BASIN = 0.1


class Islands(State):
    """The elite's `population` while the run gains, and otherwise one island at a time.

    Offspring seldom leave the funnel of their parents. So once they have stopped
    gaining, the loop starts again with an empty population of its own.
    """

    def __init__(self, elite: Elite, warm_up: int) -> None:
        self.elite, self.population, self.warm_up = elite, elite.population, warm_up
        # These are the best costs of the run, and of the present population.
        self.record = self.own_record = math.inf
        self.searches = self.barren = 0

    def can_breed(self) -> bool:
        """Say whether there are two parents, and fresh starts have had their turn."""
        return self.population.count > 1 and self.searches >= self.warm_up

    def margin(self) -> float:
        """Return the difference of costs that tells one basin from another."""
        return SAME_BASIN * self.elite.spread()

    def offer(self, result: Result) -> None:
        """Take in the end of a local search, and move on if nothing gains."""
        context, home, margin = self.elite.context, self.elite.population, self.margin()
        self.searches, self.barren = self.searches + 1, self.barren + 1
        if self.population is not home:
            insert_apart(self.population, context.box.limits, result.point, result.cost)
        if context.incumbent.cost < self.record - margin:
            self.record = self.own_record = context.incumbent.cost
            self.population, self.barren = home, 0
        elif result.cost < self.own_record - margin:
            self.own_record, self.barren = result.cost, 0
        elif self.barren > max(PATIENCE * home.dimension, LEAST_PATIENCE):
            self.population = Population(home.size, np.asarray(home.scale))
            self.own_record, self.searches, self.barren = math.inf, 0, 0
