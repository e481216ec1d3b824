"""What the searchers of one run have in common."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._searchers.traits import Traits


class Context(State):
    """The box, the generator, the best point and the traits. Searchers only read it.

    Attributes
    ----------
    history : History
        Recent evaluations. With no capacity, there are no models.
    """

    def __init__(
        self,
        box: Box,
        generator: np.random.Generator,
        incumbent: Incumbent,
        traits: Traits,
    ) -> None:
        self.box = box
        self.generator = generator
        self.incumbent = incumbent
        self.traits = traits
        self.history = History(0, box.dimension)

    def resolution(self) -> float:
        """Return the least difference from the best value that is no mere error."""
        return self.traits.resolution(self.incumbent.cost)

    def uniform(self, count: int) -> Array:
        """Return random points of the frame."""
        return self.box.from_unit(self.generator.random((count, self.box.dimension)))
