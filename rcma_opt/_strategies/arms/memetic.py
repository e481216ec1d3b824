"""The paper's Figure 3, on a population of local optima."""

import math
import statistics

from rcma_opt._core.randomness import Randomness
from rcma_opt._searchers.axis.moves import thinned
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.xhc import XHC
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.arms.breeding import RELATIVE_SHARE, Breeder
from rcma_opt._strategies.arms.islands import Islands
from rcma_opt._strategies.elite import Elite

RECENT = 9  # A mating is judged beside so many recent ones of its kind.
BRED_VOTE = 0.15  # A bred start is far from independent of the best point.
# The loop runs one more searcher at once for so many workers.
WORKERS_PER_SEARCHER = 12


class Memetic(Arm):
    """Figure 3, cut at each evaluation. The comments give its step numbers."""

    warm_up = 3  # Local searches from fresh starts, before any is bred.

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.explores = True
        self.random = Randomness(context.generator)
        self.islands = Islands(elite, self.warm_up)
        self.breeder = Breeder(context, self.islands, self.random)
        self.recent: dict[str, list[float]] = {}
        self.promising: list[Start] = []

    def start(self, search: Search) -> Searcher:
        """Refine an offspring that has promise, or else breed."""
        if self.promising:
            return search(self.context, self.promising.pop())  # Steps 8 and 9
        start, offspring = self.breeder.breed()  # Steps 3 and 4
        offspring = self.context.reach.confine(offspring)
        if self.context.switches:
            offspring = thinned(self.context, offspring)
        return Sample("offspring", self.context, start, offspring)  # Step 5

    def finish(self, result: Result) -> None:
        """Carry on from the evaluation of offspring, or from a local search."""
        is_refined = result.start.outcome is not None
        if is_refined:
            self.replace(result)  # Steps 10 and 11
        elif self.random.uniform() < self.p_ls(result):  # Steps 6 and 7
            self.promising.append(self._local_start(result))
        else:
            self.elite.offer(result)  # Step 13

    def replace(self, result: Result) -> None:
        """Offer the end of a local search to the population, and learn from it."""
        elite, origin = self.elite, result.start.origin
        if origin:
            self.islands.offer(result)
            self.breeder.adapt(result)
        elite.offer(result)
        independent = origin and origin.parent_cost is None
        elite.evidence.vote(result, 1.0 if independent else BRED_VOTE, elite.spread())

    def p_ls(self, offspring: Result) -> float:
        """Return the probability that an offspring is refined (Section 5.4).

        Few offspring beat a member that is a local optimum, so one has promise if it
        beats most of its own kind.
        """
        if offspring.cost == math.inf:
            return 0.0
        if offspring.start.origin.kind == "recalled":  # Its value says little yet.
            return 1.0
        recent = self.recent.setdefault(offspring.start.origin.kind, [])
        usual = statistics.median_low(recent) if recent else math.inf
        recent[:] = [*recent[1 - RECENT :], offspring.cost]
        return 1.0 if offspring.cost <= usual else 0.0625

    def _local_start(self, offspring: Result) -> Start:
        """After crossover the first step is, as in XHC, the parents' distance."""
        box, point = self.context.box, offspring.point
        fresh = offspring.start.origin.parent_cost is None
        scaled = self.random.uniform() < self.breeder.relative_share() - (
            0 if fresh else RELATIVE_SHARE
        )
        plateaus = self.context.traits.plateaus  # A slow descent may yet get off one.
        scaled &= offspring.start.origin.kind not in ("inner", "recalled")
        return Start(
            point,
            offspring.outcome,
            offspring.start.step,
            cutoff=math.inf if plateaus else self.elite.cutoff(),
            box=relative(box, point) if scaled else box.around(point),
            origin=offspring.start.origin,
            confirmed=self.elite.evidence.is_confirmed(),
        )

    def has_room(self, idle: bool) -> bool:
        """Say yes for idle workers, so that `ask` never runs dry."""
        most = self.context.traits.in_flight // WORKERS_PER_SEARCHER
        return idle or len(self.running) <= most


class Climbing(Memetic):
    """The loop with the paper's own local search, which needs the best member.

    A climb never ends worse than that member, so nudges and islands learn nothing.
    """

    warm_up = 0  # Every climb has a member for a parent, so none is independent.

    def start(self, search: Search) -> Searcher:
        """Climb from an offspring that has promise (Figure 1), or else breed."""
        population = self.elite.population
        if not (self.promising and population.count):
            self.promising.clear()
            return Memetic.start(self, search)
        start = self.promising.pop()
        climb = XHC(self.breeder.operators(), 3, min(2 + len(start.point), 30))
        climb.start(start.point, start.cost, population)
        return climb
