"""The paper's steady-state memetic algorithm (Section 5.2, Figure 3)."""

from numpy import array, empty

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._problem.settings import XHCSettings
from rcma_opt._searchers.evolution.xhc import XHC
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.strategy import Strategy


def first_members(points: Array) -> Searcher:
    """Return a searcher that proposes members of the initial population."""
    searcher = Searcher("initial", points)
    searcher.initial = True
    return searcher


class RCMAXHC(Strategy):
    """Figure 3, cut at each evaluation. The comments give its step numbers."""

    def __init__(
        self,
        settings: XHCSettings,
        box: Box,
        random: Randomness,
        population: Population,
        initial: Array,
    ) -> None:
        Strategy.__init__(self, population)
        rate = settings.mutation_rate
        self.operators = Operators(
            box, random, settings.alpha, 1 / box.dimension if rate is None else rate
        )
        self.box = box
        self.random = random
        self.n_ass = settings.n_ass
        self.n_off = settings.n_off
        self.n_it = settings.n_it
        self.fixed_p_ls = settings.p_ls
        self.initial = first_members(array(initial, order="C"))
        self.ready_climbs: list[XHC] = []

    def choose(self, in_flight: int) -> Searcher:
        """Continue a climb if one is ready, or else bring a new point."""
        while self.ready_climbs:
            climb = self.ready_climbs[0]
            if climb.ready():
                return climb
            del self.ready_climbs[0]
        if not self.initial.ready() and self.population.count < 2:
            fractions = self.random.generator.random((1, self.box.dimension))
            self.initial = first_members(self.box.from_unit(fractions))
        if self.initial.ready():
            return self.initial  # Step 1
        return self.breed()  # Step 5

    def breed(self) -> Searcher:
        """Return a searcher that proposes one offspring."""
        population = self.population
        first = self.random.index(population.count)
        second = population.distant_mate(first, self.n_ass, self.random)  # Step 3
        birth = Searcher("offspring", empty((1, population.dimension)))
        parents = population.points
        self.operators.pbx(parents[first], parents[second], birth.rows[0])  # Step 4
        self.operators.bga(birth.rows[0])
        return birth

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Carry on from the evaluation of a first member, an offspring or a child."""
        stepped, cost = searcher.accept(row, evaluation), evaluation.cost
        if isinstance(searcher, XHC):
            if searcher.finished:
                self.reinsert(searcher)
            elif stepped:
                self.ready_climbs.append(searcher)
        elif evaluation.lost:
            return
        elif searcher.initial:
            self.population.insert(searcher.rows[row], cost)
        elif self.random.uniform() < self.p_ls(cost):  # Steps 6 and 7
            climb = XHC(self.operators, self.n_off, self.n_it)
            climb.start(searcher.rows[row], cost, self.population)  # Steps 8 and 9
            self.ready_climbs.append(climb)
        else:
            self.population.insert(searcher.rows[row], cost)  # Step 13

    def p_ls(self, cost: float) -> float:
        """Return the probability that an offspring is refined (Section 5.4)."""
        if self.fixed_p_ls is not None:
            return self.fixed_p_ls
        return 1.0 if cost < self.population.costs[self.population.worst] else 0.0625

    def reinsert(self, climb: XHC) -> None:
        """Put the final pair of a climb into the population."""
        population = self.population
        if population.changes == climb.changes_at_start:
            if climb.better_cost < climb.mate_cost:
                best = population.best
                population.replace(best, climb.better, climb.better_cost)  # Step 10
            population.insert(climb.worse, climb.worse_cost)  # Step 11
            return
        # Others came back first: the mate may be gone, or no longer the best.
        mate = population.find(climb.mate, climb.mate_cost)
        if mate >= 0 and population.find(climb.better, climb.better_cost) < 0:
            population.replace(mate, climb.better, climb.better_cost)
        else:
            population.insert_unique(climb.better, climb.better_cost)
        population.insert_unique(climb.worse, climb.worse_cost)

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Offer the point to the population."""
        self.population.insert_unique(point, evaluation.cost)
