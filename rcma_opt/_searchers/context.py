"""What the searchers of one run know in common."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.roughness import Roughness
from rcma_opt._searchers.surrogate.history import Archive


class Context(State):
    """The box, the generator, the best point, and what the objective is like.

    Attributes
    ----------
    archive : Archive
        Recent evaluations. With no capacity, there are no models.
    constraints, residuals : int
        The lengths of these vectors in the outcomes so far, or zero.
    jacobian : tuple or None
        The residuals' latest `Linearisation` at the best point, after that point and
        before the lengths of its units.
    rough : bool
        Whether the values' errors are too large for finite differences.
    noisy : bool or None
        What the user has said of random noise.
    noise : float
        The deviation of repeated values at one point, or zero if none has been seen.
    trials_left : float
        What the limits still allow. It is kept up to date only under noise.
    confirmed : bool
        Whether several searches have ended at the best value, which rules out a kink.
    in_flight : int
        How many trials are usually out at once.
    """

    def __init__(
        self, box: Box, generator: np.random.Generator, incumbent: Incumbent
    ) -> None:
        self.box = box
        self.generator = generator
        self.incumbent = incumbent
        self.archive = Archive(0, box.dimension)
        self.roughness = Roughness()
        self.jacobian: Any = None
        self.noisy: bool | None = None
        self.noise = 0.0
        self.rough = False
        self.trials_left = math.inf
        self.confirmed = False
        self.constraints = 0
        self.residuals = 0
        self.in_flight = 1

    def resolution(self) -> float:
        """Return the least difference from the best value that is no mere error."""
        best = self.incumbent.cost
        return 100 * EPSILON * abs(best) + 10 * self.roughness.at(best)

    def uniform(self, count: int) -> Array:
        """Return random points of the box."""
        return self.box.from_unit(self.generator.random((count, self.box.dimension)))
