"""The outcomes of recent points, where the search may well come back to one."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space

CAPACITY = 200_000  # Numbers in all the points that are kept.
MOST_POINTS = 10_000


class KnownPoints(State):
    """Outcomes by point. The oldest is forgotten first.

    Attributes
    ----------
    size : float
        The number of distinct points in the space, or infinity if not all can be kept.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.most = space, int(min(CAPACITY / len(space.low), MOST_POINTS))
        self.outcomes: dict[tuple[float, ...], Evaluation] = {}
        every = space.every_x(max(self.most, 1))
        self.size = np.inf if every is None else len(every)

    def get(self, x: Array) -> Evaluation | None:
        """Return the outcome of `x`, if it is known."""
        return self.outcomes.get(tuple(x.tolist()))

    def add(self, x: Array, evaluation: Evaluation) -> None:
        """Keep an outcome."""
        self.outcomes[tuple(x.tolist())] = evaluation.without_residuals()
        if len(self.outcomes) > self.most:
            del self.outcomes[next(iter(self.outcomes))]

    def is_exhausted(self) -> bool:
        """Say whether every point of the space is known."""
        return len(self.outcomes) >= self.size

    def unknown(self, points: Array, taken: set[bytes]) -> Array | None:
        """Return one of these points, or of a small space, that is new and free."""
        xs = self.space.decode(points)
        if (every := self.space.every_x(self.most or 1)) is not None:
            xs = np.vstack([xs, every])
        for x in xs:
            if self.get(x) is None and x.tobytes() not in taken:
                return self.space.encode(x)
        return None
