"""The evidence that the descent from its guess gives for a curve fit."""

import math

from rcma_opt._fit.search.guess import GuidedContext
from rcma_opt._fit.search.standing import RIVAL, SETTLED
from rcma_opt._strategies.evidence import Evidence

ENOUGH = 2.0  # This much agreement ends a run at the default `tol`.
BRIEF = 6  # The iterations for which leads are followed, after each clear gain.


class GuessEvidence(Evidence):
    """Spares a good guess the wait for searches that agree."""

    context: GuidedContext

    def __init__(self, context: GuidedContext) -> None:
        Evidence.__init__(self, context)
        self.waited, self.gained_to = 0, math.inf

    def is_conclusive(self) -> bool:
        """Say whether the descent left nothing to find, or a brief search stalled."""
        is_over = self.context.standing == SETTLED or self.waited >= BRIEF
        return is_over and self.context.is_brief()

    def agreement(self, ties: int) -> float:
        """Count an iteration. After a near guess, only the final checks are left."""
        context, cost = self.context, self.context.incumbent.cost
        if not context.is_brief():
            return Evidence.agreement(self, ties)
        self.waited += 1
        variance = context.yardstick.variance(cost, context.traits.residuals)
        if self.gained_to - cost > RIVAL * variance / 2:
            self.waited, self.gained_to = 0, cost
        return ENOUGH
