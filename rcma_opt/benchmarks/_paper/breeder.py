"""The steps of the rivals that breed with PBX, one child at a time."""

import math
from collections.abc import Callable

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.genetics.population import Population


class Breeder:
    """A population, the paper's operators, and the newest `child` with its `cost`.

    `func` is always given the same array, so it must not keep it.
    """

    def __init__(
        self, func: Callable[[Array], float], box: Box, random: Randomness, size: int
    ) -> None:
        self.func = func
        self.box = box
        self.random = random
        self.dimension = box.dimension
        self.operators = Operators(box, random, 1.0, 1.0 / box.dimension)
        self.population = Population(size, np.ones(box.dimension))
        self.best_two = Population(2, np.ones(box.dimension))
        self.argument = np.empty(box.dimension)
        self.probe = self.argument
        self.child = np.empty(box.dimension)
        self.moved = np.empty(box.dimension)
        self.cost = np.inf

    def evaluate(self, point: Array) -> float:
        """Return the value of a point, with NaN as infinity."""
        self.probe[:] = point
        cost = self.func(self.argument)
        return cost if cost == cost else np.inf

    def fill(self) -> None:
        """Fill the population's free places with uniform points."""
        free = self.population.size - self.population.count
        fractions = self.random.generator.random((free, self.dimension))
        for point in self.box.from_unit(fractions):
            self.population.insert(point, self.evaluate(point))

    def other_than(self, member: int) -> int:
        """Pick another member at random."""
        other = self.random.index(self.population.count - 1)
        return other + 1 if other >= member else other

    def cross(self, x: Array, y: Array) -> None:
        """Make a child by PBX alone."""
        self.operators.pbx(x, y, self.child)
        self.cost = self.evaluate(self.child)

    def breed(self, n_ass: int) -> None:
        """Make a child by mating, PBX and BGA (Figure 3, steps 3 to 5)."""
        points = self.population.points
        first = self.random.index(self.population.count)
        second = self.population.distant_mate(first, n_ass, self.random)
        self.operators.pbx(points[first], points[second], self.child)
        self.operators.bga(self.child)
        self.cost = self.evaluate(self.child)

    def admit(self, iterations: int) -> None:
        """Offer the child to the population, one time in 16 after Solis-Wets."""
        if iterations and self.random.uniform() < 0.0625:
            self.solis_wets(iterations, self.first_step_size())
        self.population.insert(self.child, self.cost)

    def hybrid_step(self, iterations: int) -> None:
        """Make a step of the hybrid steady-state RCMA (Section 6.5)."""
        self.breed(1)
        self.admit(iterations)

    def xls_step(self) -> None:
        """Make a step of RCMA-XLS (Section 6.3)."""
        self.breed(25)
        if self.random.uniform() < 0.0625:
            self.xls(9)
        else:
            self.population.insert(self.child, self.cost)

    def xls(self, children: int) -> None:
        """Cross the child with the best member, and keep the best two of them all."""
        population, pair = self.population, self.best_two
        offspring = self.child.copy()
        best = population.best
        pair.count = 0
        pair.insert(population.points[best], population.costs[best])
        pair.insert(offspring, self.cost)
        for _ in range(children):
            self.cross(offspring, population.points[best])
            pair.insert(self.child, self.cost)
        population.replace(best, pair.points[pair.best], pair.costs[pair.best])
        population.insert(pair.points[1 - pair.best], pair.costs[1 - pair.best])

    def g3_step(self, children: int) -> None:
        """Make a step of the generalized generation gap, with mu = 2 (Section 3)."""
        population, pair = self.population, self.best_two
        mate = self.other_than(population.best)
        first = self.random.index(population.count)
        second = self.other_than(first)
        pair.count = 0
        pair.insert(population.points[first], population.costs[first])
        pair.insert(population.points[second], population.costs[second])
        for _ in range(children):
            self.cross(population.points[population.best], population.points[mate])
            pair.insert(self.child, self.cost)
        population.replace(first, pair.points[0], pair.costs[0])
        population.replace(second, pair.points[1], pair.costs[1])

    def first_step_size(self) -> float:
        """Return the distance from the child to its nearest neighbour, over 2n."""
        points = self.population.points
        nearest = 0.0
        for member in range(self.population.count):
            squared = 0.0
            for i in range(self.dimension):
                gap = points[member, i] - self.child[i]
                squared += gap * gap
            if squared > 0 and (nearest == 0 or squared < nearest):
                nearest = squared
        return math.sqrt(nearest) / (2 * self.dimension)

    def solis_wets(self, iterations: int, rho: float) -> None:
        """Refine the child by Solis and Wets' search, starting with step size `rho`."""
        normals = self.random.generator.standard_normal((iterations, self.dimension))
        bias = np.zeros(self.dimension)
        step = np.empty(self.dimension)
        successes = failures = 0
        for iteration in range(iterations):
            for i in range(self.dimension):
                step[i] = bias[i] + rho * normals[iteration, i]
            if self.move(step, 1.0):
                memory, pull, successes, failures = 0.2, 0.4, successes + 1, 0
            elif self.move(step, -1.0):
                memory, pull, successes, failures = 1.0, -0.4, successes + 1, 0
            else:
                memory, pull, successes, failures = 0.5, 0.0, 0, failures + 1
            for i in range(self.dimension):
                bias[i] = memory * bias[i] + pull * step[i]
            if successes == 5:
                rho, successes = 2 * rho, 0
            elif failures == 3:
                rho, failures = rho / 2, 0

    def move(self, step: Array, sign: float) -> bool:
        """Move the child along or against `step` if that is better, and say if so."""
        low, high = self.operators.low, self.operators.high
        for i in range(self.dimension):
            self.moved[i] = min(max(self.child[i] + sign * step[i], low[i]), high[i])
        cost = self.evaluate(self.moved)
        if cost >= self.cost:
            return False
        self.child[:] = self.moved
        self.cost = cost
        return True
