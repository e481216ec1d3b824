"""The simplest numerical searcher."""

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start


class Sample(NumericalSearcher):
    """Evaluates some points, and keeps the best."""

    def __init__(
        self, name: str, context: Context, start: Start, points: Array
    ) -> None:
        NumericalSearcher.__init__(self, name, context, start)
        self.propose(points)

    def advance(self, points: Array, costs: list[float]) -> None:
        """Finish."""
