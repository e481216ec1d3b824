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
from rcma_opt._searchers.local import (
    Refinement,
    has_moved_on,
    has_start,
    is_refined,
    relative,
)
from rcma_opt._searchers.measurements import Leads
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.outreach import Outreach
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import CHECK_BUDGET, Arm, Search
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.evidence import EXACT

LONG_DESCENT = 280  # Evaluations for each variable, after which CMA-ES joins in.
REST = 10  # After a test that gains nothing, the next waits so many times as long.


class Refining(Arm):
    """Descends from each new best point, once its finder has let it go.

    CMA-ES, which kinks do not stop, joins in when descents have taken long. It also
    tests the point at which they end, unless other searches have confirmed that. A test
    has a budget for each factor of ten by which it closes in.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.chain: Refinement | None = None
        self.spent = 0.0  # This counts the evaluations of that chain.
        self.judged_cost, self.is_new = math.nan, False
        # This is the last cost from which a descent has gained little.
        self.slow_cost = math.inf
        self.follower: Searcher | None = None  # The CMA-ES at work.
        # This is the start of that CMA-ES, or the point that it has found.
        self.tested = Start(context.incumbent.point)
        # The tests' last gap to the best point, and what they have spent on the next.
        self.gap, self.barren = math.inf, 0
        # No test but the final one begins before so many evaluations.
        self.rests_until = CHECK_BUDGET // 5 * context.box.dimension

    def is_checking(self) -> bool:
        """Say whether the best point is still to be refined, or tested for a kink."""
        if self.context.incumbent.is_estimate():
            return False
        return bool(self.running) or self._needs_descent() or self._needs_test()

    def _needs_descent(self) -> bool:
        context, best = self.context, self.context.incumbent
        if best.cost != self.judged_cost:
            self.judged_cost = best.cost
            self.is_new = has_start(context) and not is_refined(context)
        return self.is_new or self.chain is not None

    def _needs_test(self) -> bool:
        context, last, checked = self.context, self.tested, self.context.traits.checked
        if not self.elite.settings.cma or (checked and checked.smooth):
            return False
        if self.elite.evidence.is_confirmed() or not is_value(context.incumbent.cost):
            return False
        return last.outcome is None or (
            has_moved_on(context, last.point, last.cost)
            and (self._has_budget() or self._is_clearly_ahead())
        )

    def _is_clearly_ahead(self) -> bool:
        return self.elite.is_clear_gain(self.tested.cost - self.context.incumbent.cost)

    def _has_budget(self) -> bool:
        return self.barren < CHECK_BUDGET * self.context.box.dimension

    def start(self, search: Search) -> Searcher | None:
        """Return the next search, unless the best point's finder is still at work."""
        context, elite, traits = self.context, self.elite, self.context.traits
        if elite.defers_descents or context.incumbent.is_estimate():
            return None
        rests = traits.favours_descents or elite.evaluations < self.rests_until
        if rests and not self._needs_descent():
            return None
        # Along a plateau each descent gains a little more. The final checks have time.
        gain = self.slow_cost - context.incumbent.cost
        if traits.plateaus and not elite.is_clear_gain(gain):
            return None
        finder = elite.finder
        return self.check(search) if finder is None or finder.finished else None

    def _long(self) -> int:
        return LONG_DESCENT * self.context.box.dimension

    def check(self, search: Search) -> Searcher | None:
        """Return the next descent, or else mark the point as refined, and test it."""
        if self._needs_descent():
            self.chain = self.chain or Refinement(self.context, moves_integers=True)
            is_stuck = self.spent > self._long() and not self.context.traits.plateaus
            if is_stuck and self.elite.settings.cma:
                self.spent = -self._long()
                return self._follow(search, self._long())
            if (searcher := self.chain.next_descent()) is not None:
                return searcher
            self.chain, self.judged_cost, self.spent = None, math.nan, 0
            self.elite.mark_refined()
            return None
        return self._follow(search, math.inf) if self._needs_test() else None

    def _follow(self, search: Search, budget: float) -> Searcher:
        """Start at the best point, and do not give up for being behind."""
        if self._is_clearly_ahead():
            self.gap, self.barren = math.inf, 0
        self.tested = self.at_the_best()
        start = replace(self.tested, budget=budget, cutoff=math.inf)
        self.follower = search(self.context, start)
        return self.follower

    def stepped(self, searcher: NumericalSearcher) -> None:
        """End a test that is slow, has come down to its point, or is of no more use."""
        if searcher is not self.follower:
            return
        elite, gap = self.elite, searcher.gap(searcher.best_cost)
        self.barren += searcher.offered
        if elite.finder is searcher:
            self.tested, self.gap, self.barren = self.at_the_best(), math.inf, 0
        elif gap < self.gap / 10:
            self.gap, self.barren = gap, 0
        elif self.chain is None and (
            not self._has_budget()
            or gap <= EXACT * elite.spread()
            or elite.evidence.is_confirmed()
            or has_moved_on(self.context, self.tested.point, self.tested.cost)
        ):
            searcher.abandon()

    def finish(self, result: Result) -> None:
        """Offer the result, and count its cost."""
        self.elite.offer(result)
        if not self.elite.is_clear_gain(result.start.cost - result.cost):
            self.slow_cost = result.cost
        if self.chain:
            self.spent += min(result.spent, result.start.budget)
        elif not result.cost < result.start.cost:
            self.rests_until = self.elite.evaluations + REST * result.spent
        self.follower = None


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
        # The flat variables are to be scanned up to these sizes.
        self.sizes: Array | None = None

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
        # Steps of the frame's size would lead straight back onto the plateau.
        if self.context.traits.residuals and self.elite.evidence.is_on_plateau():
            start.box = relative(self.context.box, start.point)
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
