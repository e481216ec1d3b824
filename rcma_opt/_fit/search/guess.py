"""The descents from the guess of a curve fit."""

import math
from typing import Any

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.standing import FAR, Yardstick, is_determined_by
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.checked_jacobian import current
from rcma_opt._searchers.gradient.descent import Descent
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian
from rcma_opt._searchers.local import Refinement, has_moved_on
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Search
from rcma_opt._strategies.arms.guess import FromGuess
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.searches import one_point

MOST_STEPS = 300  # Descents that take more are crawling, and the search takes over.


class GuidedContext(FitContext):
    """The context of a fit that has a guess.

    Attributes
    ----------
    standing : int
        What the descent from the guess has settled.
    is_thorough : bool
        Whether the search goes on, however well that descent has ended.
    descended : tuple or None
        The outcome at its end and the Jacobian there, if it was the best point then.
    """

    def __init__(self, yardstick: Yardstick, is_thorough: bool, *others: Any) -> None:
        FitContext.__init__(self, *others)
        self.yardstick, self.standing, self.is_thorough = yardstick, FAR, is_thorough
        self.descended: tuple[Evaluation, CheckedJacobian | None] | None = None

    def is_brief(self) -> bool:
        """Say whether the descent from the guess has made a whole search needless."""
        return self.standing != FAR and not self.is_thorough

    def judge(self, first: tuple[Array, float] | None) -> None:
        """Set `standing`, with the best point as the end of the guess's descent."""
        end, checked = self.incumbent.evaluation, current(self)
        if end.residuals is not None and self.incumbent.is_answer():
            count, self.descended = self.box.dimension, (end, checked)
            rows, is_determined = None, False
            is_smooth = checked and checked.holds and not checked.level.any()
            if checked and is_smooth and len(checked.rows) == count:
                rows, is_determined = checked.rows, is_determined_by(checked)
            self.standing = self.yardstick.standing(
                self.scales,
                first,
                (self.incumbent.point, end),
                rows,
                count,
                is_determined,
            )


def guess_with_jac(context: Context, start: Start) -> Searcher:
    """Evaluate the guess, so that a descent can begin from its outcome."""
    sample = one_point(context, start)
    sample.wants_jac = True
    return sample


class FitFromGuess(FromGuess):
    """Descends from the guess until it converges, since that fit may be the answer."""

    context: FitContext

    def __init__(self, context: Context, elite: Elite) -> None:
        FromGuess.__init__(self, context, elite)
        self.chain: Refinement | None = None
        self.first: tuple[Array, float] | None = None
        self.left = MOST_STEPS * (context.box.dimension + 1)
        self.end: tuple[Array, float] = context.incumbent.point, math.inf

    def start(self, search: Search) -> Searcher | None:
        """Start from the guess, or go on with the chain of descents."""
        searcher = self._next(search)
        if isinstance(searcher, Descent):
            searcher.start.budget = self.left
        return searcher

    def _next(self, search: Search) -> Searcher | None:
        if self.is_stuck or not self.chain:
            if self.elite.guess and not self.first:
                self.first = self.elite.guess.point, self.elite.guess.cost
            searcher = FromGuess.start(self, search)
            self.exhausted &= not self.chain
            return searcher
        context, best = self.context, self.context.incumbent
        # The chain follows the best point, which may now be another searcher's.
        if has_moved_on(context, *self.end):
            self.chain, self.exhausted, context.from_guess = None, True, self.end
            return None
        searcher = self.chain.next_descent()
        if searcher is None:
            self.chain, self.exhausted = None, True
            context.from_guess = best.point, best.cost
            if isinstance(context, GuidedContext):
                context.judge(self.first)
            if len(context.box.continuous) == len(best.point):
                self.elite.mark_refined()
        return searcher

    def finish(self, result: Result) -> None:
        """Offer the result, and go on to refine it."""
        if result.cost < self.end[1]:
            self.end = result.point, result.cost
        if self.chain or result.start.box is None:
            self.elite.offer(result)
        else:
            FromGuess.finish(self, result)
            self.chain, self.exhausted = Refinement(self.context, False), False
        self.left -= result.spent
        if self.left <= 0:
            self.chain, self.exhausted = None, True
