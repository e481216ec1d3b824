"""The latest evaluations of all searchers, kept for the models."""

import numpy as np

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.surrogate.model import term_counts


class History(State):
    """A ring of at most `capacity` points whose costs are values of the objective."""

    def __init__(self, capacity: int, dimension: int) -> None:
        self.capacity = capacity
        self.points = np.zeros((capacity, dimension))
        self.costs = np.zeros(capacity)
        self.added = 0

    @classmethod
    def for_models(cls, dimension: int) -> "History":
        """Return one with room for the richest model that so many variables allow."""
        terms = term_counts(dimension)
        return cls(4 * terms[-1] + 200 if terms else 0, dimension)

    def add(self, point: Array, cost: float) -> None:
        """Keep a point in place of the oldest."""
        if self.capacity and is_value(cost):
            row = self.added % self.capacity
            self.points[row], self.costs[row] = point, cost
            self.added += 1

    def contents(self) -> tuple[Array, Array]:
        """Return the points and their costs."""
        return self.points[: self.added], self.costs[: self.added]
