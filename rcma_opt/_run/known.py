"""The outcomes of recent points, where the search may well come back to one."""

import numpy as np

from rcma_opt._core.evaluation import LOST, Evaluation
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
    out : dict
        The number of pending trials at each point.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.most = space, int(min(CAPACITY / len(space.low), MOST_POINTS))
        self.outcomes: dict[tuple[float, ...], Evaluation] = {}
        self.out: dict[tuple[float, ...], int] = {}
        every = space.every_x(max(self.most, 1))
        self.size = np.inf if every is None else len(every)

    def get(self, x: Array) -> Evaluation | None:
        """Return the outcome of `x` if it is known, or a lost one if it is pending."""
        key = tuple(x.tolist())
        return LOST if key in self.out else self.outcomes.get(key)

    def count_out(self, x: Array, change: int) -> None:
        """Count a trial that opens, or one that closes."""
        key = tuple(x.tolist())
        if (count := self.out.pop(key, 0) + change) > 0:
            self.out[key] = count

    def add(self, x: Array, evaluation: Evaluation) -> bool:
        """Keep an outcome, and say whether it is a repeat."""
        key = tuple(x.tolist())
        is_repeat = key in self.outcomes
        self.outcomes[key] = evaluation.without_residuals()
        if len(self.outcomes) > self.most:
            del self.outcomes[next(iter(self.outcomes))]
        return is_repeat

    def is_exhausted(self) -> bool:
        """Say whether every point of the space is known."""
        return len(self.outcomes) >= self.size

    def untried(self) -> list[Array]:
        """Return the points of a small space that are neither known nor pending."""
        every = self.space.every_x(self.most or 1)
        return [x for x in (() if every is None else every) if self.get(x) is None]

    def unknown(self, points: Array) -> Array | None:
        """Return one of these points, or of a small space, that is new and free."""
        xs = self.space.decode(points)
        if (every := self.space.every_x(self.most or 1)) is not None:
            xs = np.vstack([xs, every])
        for x in xs:
            if self.get(x) is None:
                return self.space.encode(x)
        return None
