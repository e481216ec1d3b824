"""The evidence that a curve fit's own residuals give for it."""

import math

from rcma_opt._fit.search.context import FitContext
from rcma_opt._strategies.evidence import Evidence

# With so many points for each parameter, residuals that are pure noise count as this
# much agreement. That ends a run at the default `tol`.
AMPLE, EXPLAINED = 10, 2.0


class FitEvidence(Evidence):
    """Counts residuals that are pure noise, beside the searches that agree."""

    context: FitContext

    def __init__(self, context: FitContext) -> None:
        Evidence.__init__(self, context)
        self.judged, self.explains = math.nan, False

    def is_explained(self) -> bool:
        """Say whether the fit from a guess leaves pure noise, in ample data.

        A far better fit would have to find something in those residuals.
        """
        context, best = self.context, self.context.incumbent
        from_guess, checked = context.from_guess, context.traits.checked
        if not (from_guess and checked and checked.smooth):
            return False
        if best.cost != self.judged:
            residuals, self.judged = best.evaluation.residuals, best.cost
            self.explains = (
                residuals is not None
                and len(residuals) >= AMPLE * len(best.point)
                and from_guess[1] - best.cost < best.cost / len(residuals)
                and context.scales.are_explained(residuals)
            )
        return self.explains

    def is_conclusive(self) -> bool:
        """Say whether it also has no wave, of which uneven points may show aliases."""
        scales = self.context.scales
        has_aliases = scales.swings and not scales.symmetries.grids
        return not has_aliases and self.is_explained()

    def agreement(self, ties: int) -> float:
        """Return enough to end a run, if the data are explained."""
        if self.is_explained() and not self.is_on_plateau():
            return EXPLAINED
        return Evidence.agreement(self, ties)
