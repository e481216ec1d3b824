"""The steady-state population, with its mating and replacement rules."""

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State


class Population(State):
    """Up to `size` evaluated points, of which the first `count` rows are filled.

    Distances are Euclidean, after each gene is multiplied by its `scale`.
    """

    def __init__(self, size: int, scale: Array) -> None:
        self.size = size
        self.dimension = len(scale)
        self.scale = np.array(scale)
        self.points = np.zeros((size, len(scale)))
        self.costs = np.full(size, np.inf)
        self.count = 0
        self.best = 0
        self.worst = 0
        self.changes = 0

    def distance_squared(self, first: int, second: int) -> float:
        """Return the squared distance between two members."""
        total = 0.0
        for i in range(self.dimension):
            gap = (self.points[first, i] - self.points[second, i]) * self.scale[i]
            total += gap * gap
        return total

    def distant_mate(self, first: int, n_ass: int, random: Randomness) -> int:
        """Pick the farthest of `n_ass` random members (Section 5.3.1)."""
        mate = first
        farthest = -1.0
        for _ in range(n_ass):
            candidate = random.index(self.count)
            distance = self.distance_squared(first, candidate)
            if distance > farthest:
                mate = candidate
                farthest = distance
        return mate

    def admits(self, cost: float) -> bool:
        """Say whether there is a free place, or a member worse than `cost`."""
        return self.count < self.size or cost < self.costs[self.worst]

    def insert(self, point: Array, cost: float) -> None:
        """Apply the standard replacement strategy (Section 5.1)."""
        if self.count < self.size:
            self.count += 1
            self.replace(self.count - 1, point, cost)
        elif cost < self.costs[self.worst]:
            self.replace(self.worst, point, cost)

    def insert_unique(self, point: Array, cost: float) -> None:
        """Insert a point unless it is a member already."""
        if self.admits(cost) and self.find(point, cost) < 0:
            self.insert(point, cost)

    def find(self, point: Array, cost: float) -> int:
        """Return the member with this point and cost, or -1."""
        for member in range(self.count):
            if self.costs[member] == cost:
                for i in range(self.dimension):
                    if self.points[member, i] != point[i]:
                        break
                else:
                    return member
        return -1

    def replace(self, member: int, point: Array, cost: float) -> None:
        """Put a point in a member's place."""
        self.points[member, :] = point
        self.costs[member] = cost
        self.changes += 1
        best = worst = 0
        for other in range(self.count):
            if self.costs[other] < self.costs[best]:
                best = other
            if self.costs[other] > self.costs[worst]:
                worst = other
        self.best = best
        self.worst = worst

    def sorted_costs(self) -> list[float]:
        """Return the members' costs, best first."""
        return sorted([float(self.costs[member]) for member in range(self.count)])

    def ranked(self) -> tuple[Array, Array]:
        """Return copies of the members and their costs, best first."""
        costs = np.asarray(self.costs)[: self.count]
        order = costs.argsort(kind="stable")
        return np.asarray(self.points)[order], costs[order]
