"""Scalar forms of the goals, which the searchers of one value can minimise."""

import copy
import math

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._strategies.front.archive import Archive


class ScalarForm(State):
    """A smooth maximum of the scaled goals' weighted rises above an `anchor`.

    With no `sharpness` it is their sum, which is easiest to model. The sharper it is,
    the more it is Chebyshev's maximum, which alone reaches into a concave front.

    Attributes
    ----------
    context : Context
        The run's, but with the best point and the history of this form.
    """

    def __init__(
        self,
        context: Context,
        archive: Archive,
        anchor: Array,
        weights: Array,
        sharpness: float,
    ) -> None:
        factors, self.sharpness = (weights / archive.ranges).tolist(), sharpness
        self.terms = [
            *zip(archive.signs.items(), anchor.tolist(), factors, strict=True)
        ]
        self.context = own = copy.copy(context)
        own.incumbent = Incumbent(context.incumbent.x, context.incumbent.point)
        own.history = History(0, context.box.dimension)

    def judge(self, point: Array, outcome: Evaluation) -> Evaluation:
        """Return an outcome with the value of this form, and take note of it."""
        if outcome.value == outcome.value:
            told = outcome.outputs
            rises = [(s * told[name] - zero) * w for (name, s), zero, w in self.terms]
            slopes = outcome.constraint_jac
            outcome = Evaluation(
                self._joined(rises), outcome.violation, outcome.constraints
            )
            outcome.constraint_jac = slopes
        best = self.context.incumbent
        if outcome.cost < best.cost:
            best.point, best.evaluation, best.cost = point, outcome, outcome.cost
            best.found = True
        self.context.history.add(point, outcome.cost)
        return outcome

    def _joined(self, rises: list[float]) -> float:
        if not self.sharpness:
            return sum(rises)
        top, sharpness = max(rises), self.sharpness
        total = sum([math.exp(sharpness * (each - top)) for each in rises])
        return top + math.log(total) / sharpness
