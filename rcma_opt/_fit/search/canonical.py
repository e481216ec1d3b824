"""The canonical form of a curve fit: the plainest of those that are equal."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.guess import GuidedContext
from rcma_opt._fit.search.standing import FAR
from rcma_opt._fit.search.symmetries import SIGNS, STAGES, TURNS, orderings
from rcma_opt._problem.space import Space
from rcma_opt._searchers.gradient.checked_jacobian import current, is_at_the_best
from rcma_opt._searchers.searcher import Searcher

TIE = 1e-8  # Costs that differ by this share are equal.
# The costs of two symmetric points are also equal within so many variances.
SLIGHT = 1e-4
COARSEST = 0.1  # A value that rounds by so many radians is no phase.
HUGE = 1e6  # The rounding of a larger phase may change a cost by more than that.


class CanonicalForm(Searcher):
    """Moves the best point to the fit that the guess leads to, if that is as good.

    Otherwise it tries like terms in their natural order, and then each parameter's
    symmetries in turn. It takes the first that gives the same cost. A run that
    ended in the descent from its guess is left alone, but for signs that a descent
    from afar has changed by chance.

    A huge phase rounds so coarsely that it wins by luck, and hides the other
    symmetries. It is wrapped first, if the curve is the same within that rounding.
    """

    huge: tuple[int, ...] = ()  # These variables may be huge phases, and are untried.
    grain = 0.0  # This is the rounding error of the phase that is being wrapped.

    def __init__(self, context: FitContext, space: Space, budget: float) -> None:
        Searcher.__init__(self, "settling", np.empty((0, space.box.dimension)))
        self.context, self.space, self.budget = context, space, budget
        self.reads_residuals = self.wants_jac = True
        self.symmetries, best, from_guess = (
            context.scales.symmetries,
            context.incumbent,
            context.from_guess,
        )
        self.level = (1 + TIE) * best.cost + context.scales.rounding
        self.hints = np.full(len(best.x), np.nan)
        named = np.flatnonzero(space.free)[[*context.scales.hints]]
        self.hints[named] = [*context.scales.hints.values()]
        self.signs = np.where((space.guess < 0) | (self.hints < 0), -1, 1)
        self.stages = [*range(STAGES * len(best.x))]
        self.candidates: list[Array] = []
        is_far = isinstance(context, GuidedContext) and context.standing == FAR
        signs = [i for i in self.stages if is_far and i // len(best.x) == SIGNS]
        if from_guess and from_guess[1] <= self.level:
            self.stages = signs
            self.candidates = (
                [] if is_at_the_best(context, from_guess[0]) else [from_guess[0]]
            )
        elif not best.is_answer():
            self.stages = []
        elif context.traits.guided and not from_guess:
            self.stages = signs
        elif (checked := current(context)) and len(context.scales.lines) == 1:
            slopes = np.zeros((len(best.x), checked.rows.shape[1]))
            slopes[space.free & ~space.integer] = checked.rows
            slopes = slopes[:, context.scales.lines[0][0]]
            orders = orderings(slopes) + (
                orderings(slopes[:, ::-1]) if len(named) else []
            )
            self._queue([best.x[order] for order in orders], best.x)
        self.level += SLIGHT * best.cost / max(context.traits.residuals, 1)
        if len(self.stages) > len(signs):
            self.huge = tuple(np.flatnonzero(abs(best.x) > HUGE).tolist())
        self._propose_next()

    def step(self) -> None:
        """Move to a candidate that ties, and propose the next."""
        (outcome,) = self.evaluations
        if outcome.cost > self.level and self._is_rounding(outcome):
            self.level += outcome.cost - self.context.incumbent.cost
            self.context.traits.refined_cost = math.inf  # A descent is due.
        if outcome.cost <= self.level:
            self.context.incumbent.propose(self.points[0], outcome)
            self.candidates = []
        self._propose_next()

    def _is_rounding(self, outcome: Evaluation) -> bool:
        """Say whether a phase's `grain` explains how a curve differs from the best."""
        now, then = outcome.residuals, self.context.incumbent.evaluation.residuals
        if now is None or then is None or outcome.violation:
            return False
        share = self.grain**2 if self.grain < COARSEST else 0.0
        return bool(np.square(now - then).sum() < share * self.context.scales.variation)

    def _queue(self, equivalents: list[Array], x: Array) -> None:
        """Queue the equivalents that are in bounds, and no further from any hints."""
        space, gaps = self.space, np.nansum(abs([x, *equivalents] - self.hints), axis=1)
        self.candidates = [
            space.encode(each)
            for each, gap in zip(equivalents, gaps[1:], strict=True)
            if space.holds(each) and gap <= gaps[0]
        ]

    def _propose_next(self) -> None:
        space, best = self.space, self.context.incumbent
        x = space.decode(best.proposal[0]) if best.proposal else best.x
        while self.huge and not self.candidates:
            i, self.huge = self.huge[0], self.huge[1:]
            self.grain = 2 * math.ulp(x[i])
            self._queue(self.symmetries.plainer(x, TURNS * len(x) + i, self.signs), x)
        while self.stages and not self.candidates:
            self.grain = 0.0
            self._queue(self.symmetries.plainer(x, self.stages.pop(0), self.signs), x)
        if self.candidates and self.spent + 1 <= self.budget:
            self.propose(np.array([self.candidates.pop(0)]))
        else:
            self.finished = True
