"""The one source of chance in a run."""

import numpy as np

from rcma_opt._core.state import Array, State

BLOCK_SIZE = 1024


class Randomness(State):
    """A NumPy generator whose uniforms are drawn in blocks, to spare a call each."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator
        self.refill()

    def refill(self) -> None:
        """Draw the next block."""
        self.block = self.generator.random(BLOCK_SIZE)
        self.unused = BLOCK_SIZE

    def uniform(self) -> float:
        """Return a number in [0, 1)."""
        if self.unused == 0:
            self.refill()
        self.unused -= 1
        return self.block[self.unused]

    def index(self, count: int) -> int:
        """Return one of 0, 1, ..., count - 1."""
        return int(self.uniform() * count)


def uneven(count: int) -> Array:
    """Return shares from a half to one, in no pattern that slopes might cancel."""
    return 0.5 + np.arange(1, count + 1) * 0.618034 % 0.5
