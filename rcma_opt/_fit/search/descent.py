"""Descents from one point, with no engine around them."""

from collections.abc import Callable

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.space import Space
from rcma_opt._searchers.local import Refinement
from rcma_opt._searchers.traits import Traits


def descend(
    evaluate: Callable[[Array], Evaluation],
    space: Space,
    start: Array,
    scales: Scales | None,
    maxfev: int,
) -> Array:
    """Return the `x` of the nearest minimum, or the best within so many evaluations."""
    best, traits = Incumbent(start, space.encode(start)), Traits(True, False)
    generator, scales = np.random.default_rng(0), scales or Scales.unknown()
    context = FitContext(space.box, generator, best, traits, False, scales)

    def outcome_at(point: Array) -> Evaluation:
        x = space.decode(point)
        outcome = evaluate(x)
        traits.note_outcome(outcome)
        context.latest = point.copy(), outcome
        if best.yields_to(outcome, False):
            best.replace(x, point.copy(), outcome, 0)
        return outcome

    outcome_at(best.point)
    chain = Refinement(context, moves_integers=False)
    while best.found and maxfev and (searcher := chain.next_descent()):
        while maxfev and not searcher.finished:
            row, maxfev = searcher.take(), maxfev - 1
            searcher.accept(row, outcome_at(searcher.points[row]))
        traits.note_measurements(searcher.result().measurements, 0.0)
    return best.x
