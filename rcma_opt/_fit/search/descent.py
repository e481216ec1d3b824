"""Descents from one point, with no engine around them."""

from collections.abc import Callable

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.space import Space
from rcma_opt._searchers.gradient.checked_jacobian import due_check
from rcma_opt._searchers.local import Refinement
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.traits import Traits


class LoneDescent:
    """Drives the searchers of a refinement. Its context has the best point."""

    def __init__(
        self,
        evaluate: Callable[[Array], Evaluation],
        space: Space,
        start: Array,
        scales: Scales | None,
    ) -> None:
        self.evaluate, self.space, self.spent = evaluate, space, 0
        best, traits = Incumbent(start, space.encode(start)), Traits(True, False)
        generator, scales = np.random.default_rng(0), scales or Scales.unknown()
        self.context = FitContext(space.box, generator, best, traits, False, scales)
        self._outcome_at(best.point)

    def refine(self, maxfev: int) -> bool:
        """Go to the nearest minimum, and say whether so many evaluations did that."""
        chain = Refinement(self.context, moves_integers=False)
        while self.context.incumbent.found and (searcher := chain.next_descent()):
            if not self._run(searcher, maxfev):
                return False
        return self.context.incumbent.found

    def check(self, maxfev: int) -> None:
        """Measure the Jacobian at the best point."""
        if searcher := due_check(self.context):
            self._run(searcher, maxfev)

    def _run(self, searcher: NumericalSearcher, maxfev: int) -> bool:
        while self.spent <= maxfev and not searcher.finished:
            row = searcher.take()
            searcher.accept(row, self._outcome_at(searcher.points[row]))
        self.context.traits.note_measurements(searcher.result().measurements, 0.0)
        return searcher.finished

    def _outcome_at(self, point: Array) -> Evaluation:
        x, context = self.space.decode(point), self.context
        outcome, self.spent = self.evaluate(x), self.spent + 1
        context.traits.note_outcome(outcome)
        context.latest = point.copy(), outcome
        if context.incumbent.yields_to(outcome, False):
            context.incumbent.replace(x, point.copy(), outcome, 0)
        return outcome
