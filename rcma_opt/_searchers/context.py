"""What the searchers of one run have in common."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.reach import Reach
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._searchers.traits import Traits


class Context(State):
    """The box, the generator, the best point and the traits. Searchers only read it.

    A kind of problem that knows more of its variables overrides the last methods.

    Attributes
    ----------
    follows_paper : bool
        Whether the strategy is the paper's, which takes each value as it comes.
    least_gain : float
        The share of a sum of squares that is too small to be worth a step.
    space : Space or None
        The user's variables, if some are unordered or not always in use.
    switches : list of int
        The continuous variables that a constraint counts unless they are zero.
    reach : Reach
        How large an unbounded variable may be made.
    latest : tuple or None
        The last point with exact residuals, and its outcome. A descent may begin there.
    history : History
        Recent evaluations. With no capacity, there are no models.
    """

    def __init__(
        self,
        box: Box,
        generator: np.random.Generator,
        incumbent: Incumbent,
        traits: Traits,
        follows_paper: bool = False,
    ) -> None:
        self.box = box
        self.generator = generator
        self.incumbent = incumbent
        self.traits = traits
        self.follows_paper, self.least_gain = follows_paper, 0.0
        self.reach = Reach(box, incumbent, traits.guided)
        self.space: Any = None
        self.switches: list[int] = []
        self.latest: tuple[Array, Evaluation] | None = None
        self.history = History(0, box.dimension)

    def resolution(self) -> float:
        """Return the least difference from the best value that is no mere error."""
        return self.traits.resolution(self.incumbent.cost)

    def around(self, point: Array) -> Box:
        """Return the run's whole box, with a frame around a point."""
        return self.reach.box.around(point)

    def in_use(self, variables: list[int], point: Array) -> list[int]:
        """Return those of some variables that have an effect at a point."""
        if self.space is None or not self.space.conditions:
            return variables
        used = self.space.used_by(point)
        return [i for i in variables if used[i]]

    def uniform(self, count: int) -> Array:
        """Return random points of the frame."""
        return self.box.from_unit(self.generator.random((count, self.box.dimension)))

    def plausible_range(self, value: float) -> tuple[float, float]:
        """Return the limits that a variable of this value is likely to have."""
        return -math.inf, math.inf

    def sketch(self, residuals: Array | None) -> Array | None:
        """Return a short stand-in for residuals, if they tell minima apart."""
        return None

    def is_same_minimum(self, first: Evaluation, second: Evaluation) -> bool:
        """Say whether the sketches of two outcomes show them to be one solution."""
        return False
