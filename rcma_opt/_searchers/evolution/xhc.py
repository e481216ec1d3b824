"""Crossover hill-climbing (Section 4, Figure 1)."""

from numpy import array, zeros

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.measurements import Measurements
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start


class XHC(Searcher):
    """A climb that starts from an offspring and the population's best member.

    Making an array costs more than filling it, so one holds the whole climb: the
    children, which are offered `n_off` at a time, and in its last row the member.
    """

    def __init__(self, operators: Operators, n_off: int, n_it: int) -> None:
        Searcher.__init__(self, "xhc", zeros((n_off * n_it + 1, operators.dimension)))
        self.operators = operators
        self.n_off = n_off
        self.children = n_off * n_it
        self.offered = 0

    def start(self, offspring: Array, cost: float, population: Population) -> None:
        """Take the first pair of parents, and offer their children."""
        self.changes_at_start = population.changes
        self.mate = self.better = self.rows[self.children]
        self.mate[:] = population.points[population.best]
        self.mate_cost = self.better_cost = population.costs[population.best]
        self.join(offspring, cost)
        self.cross()

    def cross(self) -> None:
        """Offer `n_off` children of the current pair."""
        for row in range(self.offered, self.offered + self.n_off):
            self.operators.pbx(self.better, self.worse, self.rows[row])
        self.offered += self.n_off

    def join(self, point: Array, cost: float) -> None:
        """Make a point one of the pair, in place of the worse parent."""
        if cost < self.better_cost:
            self.worse = self.better
            self.worse_cost = self.better_cost
            self.better = point
            self.better_cost = cost
        else:
            self.worse = point
            self.worse_cost = cost

    def result(self) -> Result:
        """Return the better of the pair, as reached from the member."""
        start = Start(array(self.mate), Evaluation(self.mate_cost))
        outcome = Evaluation(self.better_cost)
        return Result(
            start, array(self.better), outcome, self.spent, False, Measurements()
        )

    def step(self) -> None:
        """Let the best child replace the worse parent, if it is better."""
        winner = -1
        to_beat = self.worse_cost
        for row in range(self.offered - self.n_off, self.offered):
            evaluation = self.evaluations[row]
            if evaluation.cost < to_beat:
                winner = row
                to_beat = evaluation.cost
        if winner >= 0:
            self.join(self.rows[winner], to_beat)
        if self.offered < self.children:
            self.cross()
        else:
            self.finished = True
