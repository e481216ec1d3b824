"""What the engine asks of a strategy."""

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.searcher import Searcher


class Strategy(State):
    """A population, and the searchers that work on it."""

    def __init__(self, population: Population) -> None:
        self.population = population

    def choose(self, in_flight: int) -> Searcher:
        """Return a ready searcher, given how many trials are out at once."""
        raise NotImplementedError

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Pass an outcome to the searcher that proposed the point."""
        raise NotImplementedError

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Take in a point that no searcher is waiting for."""
        raise NotImplementedError

    def spread(self, best: float) -> float:
        """Return how far the best value is ahead of other good ones."""
        costs = self.population.sorted_costs()
        return costs[len(costs) // 4] - best if costs else 0.0

    def agreement(self) -> float:
        """Return how nearly independent searches have confirmed the best value."""
        return 0.0

    def conclude(self, ending: bool) -> bool:
        """Learn whether the run has waited long enough, and say whether it may end."""
        return ending

    def vouches(self) -> bool:
        """Say whether the best point is known to be a local minimum."""
        return False

    def minima(self) -> list[tuple[Array, Evaluation]] | None:
        """Return the distinct minima, best first, if it keeps a list of them."""
        return None

    def restore_minima(self, minima: list[tuple[Array, Evaluation]]) -> None:
        """Take back such a list."""

    def search(self) -> "Strategy":
        """Return the strategy that does the search, if this one only wraps it."""
        return self
