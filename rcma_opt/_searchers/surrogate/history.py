"""The latest evaluations of all searchers, kept for the models."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.surrogate.model import term_counts

MOST_OUTSIDE = 1000


class History(State):
    """A ring of at most `capacity` points whose costs are values of the objective.

    While it `keeps_outside`, it also holds the whole outcomes of the latest points that
    no searcher chose, until a model takes them, and of those that lie `beyond` today's
    bounds. The `hint` is the cost of the best of those, and the nearest point inside.
    """

    def __init__(self, capacity: int, dimension: int) -> None:
        self.capacity = capacity
        self.points = np.zeros((capacity, dimension))
        self.costs = np.zeros(capacity)
        self.added = 0
        self.keeps_outside = False
        self.outside: list[tuple[Array, Evaluation]] = []
        self.beyond: list[tuple[Array, Evaluation]] = []
        self.hint: tuple[float, Array | None] = np.inf, None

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

    def add_outside(self, point: Array, outcome: Evaluation) -> None:
        """Keep a point that the user gave, or whose outcome is late or came late."""
        if self.keeps_outside:
            self.outside.append((point, outcome.without_residuals()))
            del self.outside[:-MOST_OUTSIDE]

    def add_beyond(
        self, point: Array | None, nearest: Array, outcome: Evaluation
    ) -> None:
        """Keep a row outside the bounds. It has no `point` if the box has none."""
        if self.keeps_outside and outcome.cost < self.hint[0]:
            self.hint = outcome.cost, nearest
        if self.keeps_outside and point is not None:
            self.beyond.append((point, outcome.without_residuals()))
            del self.beyond[:-MOST_OUTSIDE]

    def take_outside(self) -> list[tuple[Array, Evaluation]]:
        """Return those that have come since the last call."""
        points, self.outside = self.outside, []
        return points

    def contents(self) -> tuple[Array, Array]:
        """Return the points and their costs."""
        return self.points[: self.added], self.costs[: self.added]
