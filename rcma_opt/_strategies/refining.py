"""The lane that opens a run, and later takes whatever the others find to its end."""

import math

from rcma_opt._core.evaluation import is_value
from rcma_opt._searchers.axis.coordinate import CoordinateSearch
from rcma_opt._searchers.evolution.cma import CMA, default_size
from rcma_opt._searchers.gradient.descent import Descent
from rcma_opt._searchers.local import Refinement, can_model, has_moved_on
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.roughness_probe import RoughnessProbe
from rcma_opt._searchers.probes.separability import SeparabilityTest
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.lq_cma import cma
from rcma_opt._searchers.surrogate.trust_region import TrustRegion
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane
from rcma_opt._strategies.settings import AutoSettings

# Shares beside the other lanes, whose own add up to 1. That of the opening is less
# with few genes, where looking around is cheap.
OPENING_SHARE, DESCENT_SHARE = 5.0, 1.0
LONG_DESCENT = 280  # Evaluations for each gene, after which CMA-ES has a turn.
# What a descent counts as if it took no step, and only its stencil found a lower point.
STUCK_DESCENT = 70
BUSY_SHARE = 0.03  # While the finder of the best point is still at work.
GAINING_SHARE = 1.0  # Of CMA-ES, once it has gained where descents could not.
CMA_SHARE, LATER_CMA_SHARE = 0.1, 0.02
# Of the first trust region: its radius, as a share of the box, and the share of that
# at which exact values are left to a descent.
FIRST_RADIUS, LAST_SHARE = 0.25, 0.05
REGION_BUDGET = 100  # Its evaluations for each gene, if a descent can take over.
# An error, as a share of the spread of the population's values, above which a trust
# region gets further than a descent from afar.
INEXACT = 1e-9


class RefiningLane(Lane):
    """Works on the best point, with the cheapest ways to solve an easy problem.

    1. A measurement of roughness, and a test for separability.
    2. If that passes, a coordinate search. If models are wanted, a trust region.
    3. Descents, until they stop gaining.
    4. Narrow CMA-ES, for the kinks and steps that stop a descent.

    Steps 3 and 4 are then repeated for each new best point.
    """

    def __init__(self, findings: Findings, settings: AutoSettings) -> None:
        Lane.__init__(
            self,
            findings.context,
            OPENING_SHARE * min(1, findings.context.box.dimension / 10) ** 2,
        )
        self.findings = findings
        self.settings = settings
        self.may_lead = False
        self.refinement: Refinement | None = None
        self.point, self.cost = self.context.incumbent.point, math.inf  # Last refined.
        self.judged_cost, self.moved_on = math.inf, False
        self.opening, self.inexact = True, False
        self.descended = 0  # Evaluations, in the descents since the last CMA-ES.
        self.following = False  # Whether step 4 is at work.

    def is_done(self) -> bool:
        """Say whether no search from the best point is still gaining."""
        idle = not self.active or (self.following and self.context.confirmed)
        return self.context.incumbent.samples > 0 or (idle and not self._has_new_best())

    def start(self) -> NumericalSearcher | None:
        """Open the run, or refine a new best point unless a descent is still at it."""
        context, best, finder = (
            self.context,
            self.context.incumbent,
            self.findings.finder,
        )
        usable = is_value(best.cost) or (context.constraints and best.found)
        if self.active or best.samples or not usable:
            return None
        if not self.findings.opened:
            self.findings.opened = True
            return RoughnessProbe(context, Start(best.point, best.evaluation))
        descending = isinstance(finder, Descent | TrustRegion) and not finder.finished
        if descending or not self._has_new_best():
            return None
        self.opening = False
        return self._descend()

    def stepped(self, searcher: Searcher) -> None:
        """Hurry once the best point's finder has let it go."""
        finder = self.findings.finder
        if isinstance(searcher, CMA):
            if finder is searcher and self._has_new_best():
                self.share = GAINING_SHARE
            elif self.following and self._has_new_best():
                searcher.abandon()
                self.share = DESCENT_SHARE
        elif not self.opening:
            busy = (
                finder is not None and finder.lane is not self and not finder.finished
            )
            self.share = BUSY_SHARE if busy else DESCENT_SHARE
        Lane.stepped(self, searcher)

    def finish(self, searcher: NumericalSearcher) -> None:
        """Take the next step."""
        self.findings.record(searcher)
        successor = None
        if isinstance(searcher, CMA):
            self.following = False
        elif self.refinement is None:
            successor = self._open_after(searcher) or self._descend()
        elif not has_moved_on(self.context, searcher.best, searcher.best_cost):
            spare = searcher.spare if isinstance(searcher, Descent) else 0
            self.descended += searcher.spent - spare
            stuck = isinstance(searcher, Descent) and not searcher.gains
            if stuck and self.refinement.has_gained():
                self.descended += STUCK_DESCENT * len(searcher.best)
            successor = self._next_descent()  # Or else another has overtaken it.
        if successor is not None:
            self.launch(successor)

    def _open_after(self, last: NumericalSearcher) -> NumericalSearcher | None:
        """Return what is left of steps 1 and 2."""
        context, best = self.context, self.context.incumbent
        if isinstance(last, RoughnessProbe):
            self.findings.judge_roughness()
            self.inexact = self.findings.roughness() > INEXACT
            plain = not (context.constraints or context.residuals)
            if plain and self.settings.coordinate and len(best.point) > 1:
                return SeparabilityTest(context, Start(best.point, best.evaluation))
        if isinstance(last, SeparabilityTest) and last.passed:
            return CoordinateSearch(
                context,
                Start(best.point, best.evaluation, budget=200 * len(best.point)),
            )
        wanted = (self.inexact or context.archive.capacity) and can_model(context)
        if isinstance(last, TrustRegion) or not wanted:
            return None
        placed = isinstance(last, CoordinateSearch) and last.rugged
        radii = FIRST_RADIUS * context.box.width / (10 if placed else 1)
        last_share = 0.0 if self.inexact else LAST_SHARE
        budget = math.inf if context.rough else REGION_BUDGET * len(radii)
        start = Start(best.point, best.evaluation, radii / context.box.width, budget)
        return TrustRegion(context, start, last_share)

    def _has_new_best(self) -> bool:
        best = self.context.incumbent
        if best.cost < self.cost and best.cost != self.judged_cost:
            self.judged_cost = best.cost
            self.moved_on = has_moved_on(self.context, self.point, self.cost)
        return self.cost == math.inf or (best.cost < self.cost and self.moved_on)

    def _descend(self) -> NumericalSearcher | None:
        if self.inexact:  # Or else any roughness is only that of a kink.
            self.findings.judge_roughness()
        self.refinement = Refinement(self.context, moves_integers=True)
        self.descended = 0
        return self._next_descent()

    def _next_descent(self) -> NumericalSearcher | None:
        context, best = self.context, self.context.incumbent
        n, follows = len(best.point), self.settings.local_cma > 0
        crawling = follows and self.descended > LONG_DESCENT * n
        if self.refinement and self.settings.quasi_newton and not crawling:
            descent = self.refinement.next_descent()
            if descent is not None:
                return descent
        self.following, self.share = not crawling, GAINING_SHARE
        if not crawling:
            self.share = CMA_SHARE if self.cost == math.inf else LATER_CMA_SHARE
            self.point, self.cost = best.point, best.cost
            self.findings.refined_cost = best.cost
            self.findings.optima.offer(best.point, best.evaluation)
        if not follows:
            return None
        deviations = 0.01 * context.box.scales(best.point)
        budget = LONG_DESCENT * n if crawling else math.inf
        start = Start(best.point, None, deviations / context.box.width, budget)
        return cma("local_cma", context, start, default_size(n))
