"""Real-coded CHC, alone or with Solis-Wets (Section 6.5)."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array
from rcma_opt.benchmarks._paper.breeder import Breeder

BITS = 30  # The test for incest codes each gene in so many bits.


class CHC:
    """A breeder whose pairs mate only while they differ enough."""

    def __init__(self, breeder: Breeder, box: Box, iterations: int) -> None:
        self.breeder = breeder
        self.box = box
        self.iterations = iterations
        self.threshold = self.first_threshold = box.dimension * BITS // 4

    def step(self) -> None:
        """Make a generation, and restart if the population has converged."""
        breeder, population = self.breeder, self.breeder.population
        changes = population.changes
        shuffled = breeder.random.generator.permutation(population.count)
        x, y = np.asarray(population.points)[shuffled.reshape(2, -1)]
        for pair in np.flatnonzero(hamming(x, y, self.box) / 2 > self.threshold):
            for _ in range(2):
                breeder.cross(x[pair], y[pair])
                # Replacing the worst each time leaves the best of parents and children.
                breeder.admit(self.iterations)
        if population.changes == changes:
            self.threshold -= 1
        if self.threshold < 0:
            self.restart()

    def restart(self) -> None:
        """Keep the best member, and redraw the rest."""
        population = self.breeder.population
        points, costs = population.ranked()
        population.count = 0
        population.insert(points[0], costs[0])
        self.breeder.fill()
        self.threshold = self.first_threshold


def hamming(x: Array, y: Array, box: Box) -> Array:
    """Return the bits by which the Gray codes of each pair of rows differ."""
    cell = np.where(box.width > 0, box.width, 1.0) / (2**BITS - 1)
    binary = ((x - box.low) / cell).astype(np.uint32)
    binary ^= ((y - box.low) / cell).astype(np.uint32)
    gray = binary ^ (binary >> 1)  # The code is linear, so it can follow the XOR.
    return np.unpackbits(gray.view(np.uint8), axis=-1).sum(axis=-1)
