"""What a searcher is given, and what it returns."""

import math
from dataclasses import dataclass
from typing import Any

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State


@dataclass(eq=False)
class Start(State):
    """Where a searcher begins, and how far it should go. Each heeds what suits it.

    Attributes
    ----------
    point, outcome
        The outcome is None if the point has not been evaluated.
    step : float or numpy.ndarray
        The initial step, as a share of the box's unit: one, or one for each variable.
    budget : float
        The effort that is planned for it, in evaluations unless it says otherwise.
    cutoff : float
        A minimum that is worse than this, and than the best, is not worth reaching.
    box : Box or None
        The coordinates and the frame to search in, if not the run's own.
    restarts : int
        Earlier runs of the same kind, by which a searcher may grow.
    origin : object
        How the point was chosen. Searchers hand it back unread.
    confirmed : bool
        Whether the best point is known to be a smooth minimum, which need not be
        reached again.
    """

    point: Array
    outcome: Evaluation | None = None
    step: float | Array = 1.0
    budget: float = math.inf
    cutoff: float = -math.inf
    box: Box | None = None
    restarts: int = 0
    origin: Any = None
    confirmed: bool = False

    @property
    def cost(self) -> float:
        """The key by which its point ranks."""
        return math.inf if self.outcome is None else self.outcome.cost


@dataclass(eq=False)
class Result(State):
    """The best point of a searcher, whose `outcome` is None if it has had none.

    Attributes
    ----------
    spent : int
        Its evaluations.
    converged : bool
        Whether it ended at a local minimum, and did not stall or give up.
    measurements : Measurements
        What else it has learnt, in the subclass that its kind of searcher uses.
    """

    start: Start
    point: Array
    outcome: Evaluation | None
    spent: int
    converged: bool
    measurements: Any

    @property
    def cost(self) -> float:
        """The key by which it ranks."""
        return math.inf if self.outcome is None else self.outcome.cost
