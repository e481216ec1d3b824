"""The local search from the user's guess."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.arm import Arm, Search

GUESS_REACH = 1.0  # Of the frame around a guess, in its own sizes.


class FromGuess(Arm):
    """Searches once from the user's best point, with steps that are sized by it."""

    def start(self, search: Search) -> Searcher | None:
        """Start in a frame around the guess."""
        box, guess = self.context.box, self.elite.guess
        if guess is None:
            return None
        self.exhausted, box = True, box.around(guess.point)
        sizes = box.sizes(guess.point)
        reach = GUESS_REACH * np.where(sizes > 1e-12 * box.width, sizes, box.width / 6)
        frame = box.framed(guess.point - reach, guess.point + reach)
        return search(self.context, replace(guess, cutoff=math.inf, box=frame))
