"""The local search from the user's guess."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.box import Box, MagnitudeBox
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.probes.tiny import TINY, TinySteps
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite

# The first step is this share of a frame that reaches one scale from the guess.
FIRST_STEP = 0.3
KNEE = 0.3  # Steps stop shrinking with a variable below this share of its scale.
# A guess this small beside the others, as shares of their ranges, is a rounded zero.
ROUNDED_ZERO = 1e-12
# A guess that is all zeros takes this share of each range as its scale.
ZERO_SHARE = 1 / 6


class FromGuess(Arm):
    """Searches once from the user's best point, with steps that are sized by it."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.is_stuck = False  # Whether the descent has left zeros where they were.

    def start(self, search: Search) -> Searcher | None:
        """Start in a frame around the guess."""
        context, guess, best = self.context, self.elite.guess, self.context.incumbent
        if self.is_stuck:
            self.is_stuck, self.exhausted = False, True
            return TinySteps(context, Start(best.point, best.evaluation), self._zeros())
        if guess is None:
            return None
        self.exhausted, box = True, context.around(guess.point)
        if guess.cost <= best.cost:
            guess = self.at_the_best()
        scales = scales_of(guess.point, box)
        if context.traits.residuals and not context.traits.constraints:
            # A fit's guess tends to be wrong by a factor, so it steps by ratios.
            box = MagnitudeBox(box, KNEE * scales)
        else:
            box = box.framed(guess.point - scales, guess.point + scales)
        start = replace(guess, step=FIRST_STEP, cutoff=math.inf, box=box)
        return search(context, start)

    def finish(self, result: Result) -> None:
        """Offer the result, and notice a descent that could not leave its zeros."""
        self.elite.offer(result)
        if result.start.box is not None and self._zeros():
            self.is_stuck, self.exhausted = True, False

    def _zeros(self) -> list[int]:
        """Return the zeros of the guess that the best point has not clearly left."""
        box, best, guess = self.context.box, self.context.incumbent, self.elite.guess
        assert guess
        stayed = (guess.point == 0) & (abs(best.point) < TINY[0] * box.width)
        return [i for i in box.continuous if stayed[i]]


def scales_of(guess: Array, box: Box) -> Array:
    """Return how far each variable of a guess may be off: by about its own size.

    A bounded variable is compared with others as a share of its range, so that its
    unit does not matter.
    """
    scales = np.where(box.logarithmic | (guess == 0), 1.0, abs(guess))
    linear = ~box.logarithmic & (box.integer_step == 0)
    unbounded, bounded = linear & box.unbounded, linear & ~box.unbounded
    shares = np.minimum(abs(guess) / box.width, 1.0)[bounded]
    largest = shares.max(initial=0.0) or ZERO_SHARE
    shares[shares < ROUNDED_ZERO * largest] = largest
    scales[bounded] = _pooled(shares) * box.width[bounded]
    scales[unbounded] = _pooled(scales[unbounded])
    return scales


def _pooled(sizes: Array) -> Array:
    """Return the sizes, with their mean for those that may differ by mere chance."""
    pooled, left = sizes.copy(), np.ones(len(sizes), bool)
    # Among n numbers on one scale, the least is this far below the top once in n times.
    chance = 2 * len(sizes) ** 2
    while left.any():
        alike = left & (sizes >= sizes[left].max() / chance)
        pooled[alike], left = sizes[alike].mean(), left & ~alike
    return pooled
