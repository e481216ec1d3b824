"""The local search from the user's guess."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.arm import Arm, Search


def shared(sizes: Array) -> Array:
    """Return the sizes, with one scale for those that may differ by mere chance."""
    scales, left = sizes.copy(), np.ones(len(sizes), bool)
    # Of n numbers on one scale, the least is this far below the top once in n times.
    chance = 2 * len(sizes) ** 2
    while left.any():
        alike = left & (sizes >= sizes[left].max() / chance)
        scales[alike], left = sizes[alike].mean(), left & ~alike
    return scales


class FromGuess(Arm):
    """Searches once from the user's best point, with steps that are sized by it."""

    def start(self, search: Search) -> Searcher | None:
        """Start in a frame around the guess."""
        box, guess = self.context.box, self.elite.guess
        if guess is None:
            return None
        self.exhausted, box = True, box.around(guess.point)
        sizes = box.sizes(guess.point)
        reach = shared(np.where(sizes > 1e-12 * box.width, sizes, box.width / 6))
        frame = box.framed(guess.point - reach, guess.point + reach)
        return search(self.context, replace(guess, cutoff=math.inf, box=frame))
