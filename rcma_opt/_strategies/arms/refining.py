"""The arms that take the best point to its end."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.box import MagnitudeBox
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.scan import Scan
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES
from rcma_opt._searchers.gradient.descent import LEAST_STEP, SMALLEST_SIZE
from rcma_opt._searchers.local import Refinement, has_moved_on, has_start, is_refined
from rcma_opt._searchers.measurements import Leads
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.outreach import Outreach
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.evidence import EXACT

LONG_DESCENT = 280  # Evaluations for each variable, after which CMA-ES joins in.
SLOW = 1e-3  # A small gain, as a share of the spread of the best members.


class Refining(Arm):
    """Descends from each new best point, once its finder has let it go."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.chain: Refinement | None = None
        self.spent = 0.0  # By that chain.
        self.judged_cost, self.is_new = math.nan, False
        self.slow_cost = math.inf  # The last from which a descent has gained little.

    def is_checking(self) -> bool:
        """Say whether the best point is still to be refined."""
        context, best = self.context, self.context.incumbent
        if best.cost != self.judged_cost:
            self.judged_cost = best.cost
            self.is_new = has_start(context) and not is_refined(context)
        return not best.is_estimate() and (self.is_new or self.chain is not None)

    def start(self, search: Search) -> Searcher | None:
        """Return the next descent, unless the best point's finder is still at work."""
        if self.elite.defers_descents or not self.is_checking():
            return None
        # Along a plateau each descent gains a little more. The final checks have time.
        gain = self.slow_cost - self.context.incumbent.cost
        if self.context.traits.plateaus and gain < SLOW * self.elite.spread():
            return None
        finder = self.elite.finder
        return self.check(search) if finder is None or finder.finished else None

    def check(self, search: Search) -> Searcher | None:
        """Return the next descent, or else mark the best point as refined."""
        self.chain = self.chain or Refinement(self.context, moves_integers=True)
        long = LONG_DESCENT * self.context.box.dimension
        is_stuck = self.spent > long and not self.context.traits.plateaus
        if is_stuck and self.elite.settings.local_cma:
            self.spent = -long
            start = replace(self.at_the_best(), budget=long, cutoff=math.inf)
            return self.elite.kinks.offer(
                search(self.context, start), Start(start.point)
            )
        searcher = self.chain.next_descent()
        if searcher is None:
            self.chain, self.judged_cost, self.spent = None, math.nan, 0
            self.elite.mark_refined()
        return searcher

    def stepped(self, searcher: NumericalSearcher) -> None:
        """Count a point that CMA-ES has found as followed."""
        if searcher is self.elite.kinks.latest is self.elite.finder:
            self.elite.kinks.offer_find(self.at_the_best())

    def finish(self, result: Result) -> None:
        """Offer the result, and count its cost."""
        self.elite.offer(result)
        if result.start.cost - result.cost < SLOW * self.elite.spread():
            self.slow_cost = result.cost
        self.spent += min(result.spent, result.start.budget)


class Following(Arm):
    """Follows descents from the best point with a search that kinks do not stop."""

    def is_checking(self) -> bool:
        """Say no once other searches have confirmed the best value."""
        if self.elite.evidence.is_confirmed() or self.context.incumbent.is_estimate():
            return False
        return bool(self.running) or (self.elite.kinks.is_free() and self._is_due())

    def _is_due(self) -> bool:
        """Say whether descents have ended at a point that it has not followed."""
        context, last = self.context, self.elite.kinks.tested
        refined = context.traits.refined_cost
        if not (is_value(refined) and refined < last.cost):
            return False
        return last.outcome is None or has_moved_on(context, last.point, last.cost)

    def start(self, search: Search) -> Searcher | None:
        """Start at the best point, and do not give up before reaching it."""
        if not self.is_checking():
            return None
        start = self.at_the_best()
        searcher = search(self.context, replace(start, cutoff=math.inf))
        return self.elite.kinks.offer(searcher, start)

    def stepped(self, searcher: NumericalSearcher) -> None:
        """End a search that has come down to its point, or whose point is settled."""
        elite, gap = self.elite, searcher.gap(searcher.best_cost)
        if elite.finder is searcher:
            elite.kinks.offer_find(self.at_the_best())
        elif (
            searcher is not elite.kinks.latest
            or elite.evidence.is_confirmed()
            or self._is_due()
            or gap <= EXACT * elite.spread()
        ):
            searcher.abandon()


class Scanning(Arm):
    """Scans the axes through a best point on which the run is about to end.

    A variable that has no effect there is scanned again, by magnitudes, as far out as
    it keeps having none.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.scanned = Start(context.incumbent.point)
        self.dips: list[Array] = []
        self.flat: list[int] = []
        self.sizes: Array | None = None  # How far those are to be scanned.

    def is_checking(self) -> bool:
        """Say whether the best point is still to be scanned."""
        context, last = self.context, self.scanned
        new = last.outcome is None or has_moved_on(context, last.point, last.cost)
        return bool(self.running or self.dips or self.flat or new) and (
            not context.incumbent.is_estimate()
        )

    def start(self, search: Search) -> Searcher | None:
        """Descend from a dip, where the other variables are not yet in tune."""
        if not self.dips:
            return None
        start = Start(self.dips.pop(0), None, LEAST_STEP, cutoff=self.elite.cutoff())
        return search(self.context, start)

    def check(self, search: Search) -> Searcher | None:
        """Scan from the best point, once the last scan's leads have been followed."""
        if self.dips:
            return self.start(search)
        box = self.context.box
        if self.flat:
            if self.sizes is None:
                return Outreach(self.context, self.scanned, self.flat)
            reach = self.context.reach.limits(self.scanned.point)
            linear = box.unbounded & ~box.logarithmic
            far = np.where(linear, np.fmax(reach, self.sizes), 0)
            wide = box.framed(box.corner - far, box.corner + box.width + far)
            knee = np.where(linear, 10**-ANY_DECADES, SMALLEST_SIZE * box.width)
            flat, self.flat, self.sizes = self.flat, [], None
            by_size = replace(self.scanned, box=MagnitudeBox(wide, knee))
            return Scan(self.context, by_size, flat)
        self.scanned = self.at_the_best()
        variables = self.context.in_use(box.continuous, self.scanned.point)
        return Scan(self.context, self.scanned, variables)

    def finish(self, result: Result) -> None:
        """Offer the result, and keep a scan's leads."""
        self.elite.offer(result)
        leads = result.measurements
        leads = leads if isinstance(leads, Leads) else Leads()  # A descent has none.
        if self.elite.settings.quasi_newton:
            self.dips += leads.dips or []
        self.sizes = leads.sizes
        if result.start is self.scanned and leads.flat:
            self.flat = leads.flat
            self.elite.evidence.plateau = result.start.cost
