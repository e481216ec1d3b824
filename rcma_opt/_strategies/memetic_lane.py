"""Figure 3 on a population of local optima."""

import math
import statistics

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.neighbourhood import Neighbourhood
from rcma_opt._searchers.evolution.cma import default_size
from rcma_opt._searchers.evolution.xhc import XHC
from rcma_opt._searchers.local import BY_BOX, BY_SIZE, INTEGERS, relative, smooth_search
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.lq_cma import cma
from rcma_opt._strategies.bandit import Bandit
from rcma_opt._strategies.breeding import KINDS, SHRUNK, UNIFORM, Breeder
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane
from rcma_opt._strategies.settings import AutoSettings

# The local searchers, after the three ways to descend, and what each typically costs.
NARROW_CMA, CLIMB = 3, 4
RELATIVE_COSTS = (1.0, 1.0, 1.0, 8.0, 1.0)
RECENT = 9  # Broods of each kind, beside which a new one is judged.
CMA_BUDGET = 200  # Evaluations for each gene, unless it leads the run.
CMA_SIZE = 1  # Times the usual generation.
REACH = 1.0  # A descent's first step, as a multiple of the parents' distance.
BOOST = 4.0  # Less than that of the other lanes, whose shares are smaller.
LEADING_REWARD = 0.5  # For a new member that is the best or the second best.
GRACE = 400  # Evaluations for each gene, that count as having paid from the start.
LEAST_MERIT = 0.3  # A factor on the lane's share.
WARM_UP = 4  # Local searches, over which breeding takes up its share.
CROSSED_SHARE = 0.75  # Of the bred starts. The others are mutants.
BY_SIZE_SHARE = 0.15  # Of starts and descents, while no gene of the best is small.
BRED_VOTE = 0.15  # A bred start is far from independent of the best point.
AGREEMENT_REWARD = 0.2  # For a searcher that has found the best value once more.


class Brood(Sample):
    """The offspring of one mating, and then the record of the best one's search."""

    def __init__(
        self, lane: Lane, kind: int, points: Array, distance: Array | None
    ) -> None:
        Sample.__init__(self, "offspring", lane.context, points)
        self.kind = kind
        self.distance = distance  # Between the parents, in each gene.
        self.method = BY_BOX


class MemeticLane(Lane):
    """The paper's loop, cut at each evaluation. The comments give its step numbers.

    It never waits: while its searchers do, it starts another.
    """

    def __init__(
        self,
        findings: Findings,
        random: Randomness,
        settings: AutoSettings,
        share: float,
    ) -> None:
        Lane.__init__(self, findings.context, share)
        self.findings = findings
        self.boost = BOOST
        self.usual_share = share
        self.spent = self.paid_at = GRACE * findings.context.box.dimension
        self.random = random
        self.settings = settings
        self.breeder = Breeder(findings.context, findings.population, random)
        self.kinds = Bandit([1.0] * len(KINDS))
        self.methods = Bandit(list(RELATIVE_COSTS))
        self.recent: list[list[float]] = [[] for _ in KINDS]

    def start(self) -> Brood:
        """Return the next offspring, to be evaluated (5)."""
        kind = self.kinds.choose(self._kind_shares(), self.random)
        if kind in (UNIFORM, SHRUNK):
            starts = self.breeder.fresh(kind, self.findings.doubt())  # As in 1.
            return Brood(self, kind, starts, None)
        parent, mate = self.breeder.parents()  # 3
        offspring = self.breeder.brood(kind, parent, mate)  # 4
        return Brood(self, kind, offspring, abs(parent - mate))

    def finish(self, searcher: Searcher) -> None:
        """Carry on from the evaluation of a brood, or from a local search."""
        if not isinstance(searcher, Brood):
            self._replace(searcher, searcher.origin)  # 10, 11
        elif self.random.uniform() < self._p_ls(searcher):  # 6, 7
            local_search = self._local_search(searcher)  # 8, 9
            local_search.origin = searcher
            self.launch(local_search)
        elif searcher.best_evaluation is not None:
            self.findings.insert(searcher.best, searcher.best_cost)  # 13

    def _p_ls(self, brood: Brood) -> float:
        """Return the probability that an offspring is refined (Section 5.4).

        Few offspring beat a member that is a local optimum, so one also has promise if
        it beats most of its own kind.
        """
        if brood.best_evaluation is None or not any(self._method_shares()):
            return 0.0
        recent = self.recent[brood.kind]
        usual = statistics.median_low(recent) if recent else math.inf
        recent[:] = [*recent[1 - RECENT :], brood.best_cost]
        return 1.0 if brood.best_cost <= usual else 0.0625

    def _local_search(self, brood: Brood) -> Searcher:
        """Start whichever searcher has been paying, from the best of a brood."""
        context, start, outcome = self.context, brood.best, brood.best_evaluation
        assert outcome
        brood.method = method = self.methods.choose(self._method_shares(), self.random)
        if method == CLIMB:
            climb = XHC(self.breeder.operators, 3, min(2 + len(start), 30))
            climb.start(start, brood.best_cost, self.findings.population)
            return climb
        cutoff = self.findings.optima.threshold()
        if method == NARROW_CMA:
            size, step = default_size(len(start)), self._first_steps(brood)
            begin = Start(
                start, None, step / context.box.width, CMA_BUDGET * len(start)
            )
            return cma("local_cma", context, begin, size)
        if method == INTEGERS:
            return Neighbourhood(context, Start(start, outcome))
        reach = 1.0
        if brood.distance is not None:
            shares = brood.distance / context.box.scales(start)
            reach = min(REACH * math.hypot(*shares) / math.sqrt(len(start)), 1.0)
        box = relative(context.box, start) if method == BY_SIZE else None
        step = max(reach, 1e-3)
        return smooth_search(
            context, Start(start, outcome, step, cutoff=cutoff, box=box)
        )

    def _first_steps(self, brood: Brood) -> Array:
        """Return deviations that follow the parents' distance, as XHC's steps do."""
        box = self.context.box
        scale = box.width
        if brood.kind == SHRUNK:
            scale = np.minimum(scale, 10 * box.sizes(brood.best) + 1e-20 * scale)
        if brood.distance is None:
            return 0.1 * 30 ** -self.random.uniform() * scale
        shares = brood.distance / scale
        shares = shares + 0.2 * shares.mean() + 1e-6
        return 0.4 * 10 ** -self.random.uniform() * shares * scale

    def _replace(self, searcher: Searcher, brood: Brood) -> None:
        """Offer the result to the population, and credit the ways that led to it."""
        findings, agrees = self.findings, False
        if isinstance(searcher, XHC):
            cost = searcher.better_cost
            reward = findings.insert(np.array(searcher.better), cost)
        else:
            assert isinstance(searcher, NumericalSearcher)
            cost, reward = searcher.best_cost, findings.record(searcher)
            weight = 1.0 if brood.distance is None else BRED_VOTE
            agrees = findings.vote(searcher, brood.best_cost, weight)
        spent = brood.spent + searcher.spent
        confirms = agrees and brood.distance is None
        self._review_share(confirms or reward >= LEADING_REWARD, spent)
        self.kinds.credit(brood.kind, reward, spent)
        reward = (
            (reward or AGREEMENT_REWARD * agrees) if cost < brood.best_cost else 0.0
        )
        self.methods.credit(brood.method, reward, spent)

    def _review_share(self, paid: bool, spent: int) -> None:
        """Yield to the other lanes, the longer the loop's searches end far behind."""
        self.spent += spent
        if paid or self.context.residuals:  # With those, no other lane is a match.
            self.paid_at = self.spent
        merit = (self.paid_at / self.spent) ** 2
        self.share = self.usual_share * max(merit, LEAST_MERIT)

    def _by_size(self) -> float:
        """Return the share of the search that goes by sizes, and not by the box."""
        box, best = self.context.box, self.context.incumbent.point
        return BY_SIZE_SHARE + (1 - 2 * BY_SIZE_SHARE) * box.small_share(best)

    def _kind_shares(self) -> list[float]:
        # While most searches end at the best value, only fresh ones can bring news.
        bred = self.settings.breeding * self.findings.doubt()
        bred *= min(1, sum(self.methods.pulls) / WARM_UP)
        bred *= self.findings.population.count > 1
        by_size, fresh, mutants = self._by_size(), 1 - bred, bred * (1 - CROSSED_SHARE)
        by_box, crossed = 1 - by_size, bred * CROSSED_SHARE
        return [
            fresh * by_box,
            fresh * by_size,
            crossed,
            mutants * by_box,
            mutants * by_size,
        ]

    def _method_shares(self) -> list[float]:
        settings, box, by_size = self.settings, self.context.box, self._by_size()
        smooth = settings.quasi_newton * len(box.continuous) / box.dimension
        descents = (
            smooth * (1 - by_size),
            smooth * by_size,
            settings.quasi_newton - smooth,
        )
        narrow = (
            settings.local_cma + self.context.rough * (settings.local_cma > 0) * smooth
        )
        climbs = settings.xhc * (self.findings.population.count > 0)
        return [*descents, narrow, climbs]
