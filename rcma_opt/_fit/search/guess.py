"""The descents from the guess of a curve fit."""

from rcma_opt._fit.search.context import FitContext
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import Refinement, has_moved_on
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Search
from rcma_opt._strategies.arms.guess import FromGuess
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.searches import one_point


def guess_with_jac(context: Context, start: Start) -> Searcher:
    """Evaluate the guess, so that a descent can begin from its outcome."""
    sample = one_point(context, start)
    sample.wants_jac = True
    return sample


class FitFromGuess(FromGuess):
    """Takes the guess to its end, since among equal fits that one is the answer."""

    context: FitContext

    def __init__(self, context: Context, elite: Elite) -> None:
        FromGuess.__init__(self, context, elite)
        self.chain: Refinement | None = None

    def start(self, search: Search) -> Searcher | None:
        """Start from the guess, or go on with the chain of descents."""
        if self.is_stuck or not self.chain:
            searcher = FromGuess.start(self, search)
            self.exhausted &= not self.chain
            return searcher
        searcher, best = self.chain.next_descent(), self.context.incumbent
        if searcher is None:
            self.chain, self.exhausted = None, True
            self.context.from_guess = best.point, best.cost
            if len(self.context.box.continuous) == len(best.point):
                self.elite.mark_refined()
        return searcher

    def finish(self, result: Result) -> None:
        """Offer the result, and refine it unless another searcher is ahead."""
        if self.chain or result.start.box is None:
            return self.elite.offer(result)
        FromGuess.finish(self, result)
        if has_moved_on(self.context, result.point, result.cost):
            self.context.from_guess = result.point, result.cost
        else:
            self.chain, self.exhausted = Refinement(self.context, False), False
