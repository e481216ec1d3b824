"""Crossover and mutation."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State


class Operators(State):
    """PBX-alpha and BGA mutation inside one box. Both write into `child`."""

    def __init__(
        self, box: Box, random: Randomness, alpha: float, mutation_rate: float
    ) -> None:
        self.low = np.array(box.low)
        self.high = np.array(box.high)
        self.width = np.array(box.width)
        self.unordered = box.unordered.astype(float)
        self.dimension = box.dimension
        self.random = random
        self.alpha = alpha
        self.mutation_rate = mutation_rate

    def pbx(self, x: Array, y: Array, child: Array) -> None:
        """Draw a child around one of two parents (Section 2)."""
        centre = x if self.random.uniform() < 0.5 else y
        for i in range(self.dimension):
            if self.unordered[i]:  # No option lies between two others.
                child[i] = x[i] if self.random.uniform() < 0.5 else y[i]
                continue
            reach = self.alpha * abs(x[i] - y[i])
            low = max(self.low[i], centre[i] - reach)
            high = min(self.high[i], centre[i] + reach)
            child[i] = min(low + self.random.uniform() * (high - low), high)

    def bga(self, child: Array) -> None:
        """Mutate a few genes, mostly by small steps (Section 5.3.2)."""
        for i in range(self.dimension):
            if self.random.uniform() < self.mutation_rate:
                if self.unordered[i]:
                    child[i] = self.low[i] + self.random.uniform() * self.width[i]
                    continue
                term = 0.1 * self.width[i]
                if self.random.uniform() < 0.5:
                    term = -term
                step = 0.0
                for _ in range(16):
                    if self.random.uniform() < 0.0625:
                        step += term
                    term *= 0.5
                child[i] = min(max(child[i] + step, self.low[i]), self.high[i])
