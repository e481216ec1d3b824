"""The descents that follow the search."""

import math
from typing import Any

from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.checked_jacobian import current
from rcma_opt._searchers.local import Refinement, is_refined
from rcma_opt._searchers.measurements import Measurements
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.plan import Plan

BUDGET = 15_000  # Evaluations, as for L-BFGS-B in differential_evolution.


class Polish(State):
    """Refines the best point once the search has ended, and again if that moves on.

    The strategy is not told the outcomes, so a run that is extended goes on as if it
    had never stopped.

    Attributes
    ----------
    start : numpy.ndarray or None
        The `x` from which a polish is under way.
    seen : dict
        What a user's own method has been told. It cannot be saved, but a resumed run
        repeats it on these values, and so comes to the same place at no cost.
    jac : numpy.ndarray or None
        The gradient at the end, if the polish `gained`.
    """

    def __init__(self, context: Context, space: Space, plan: Plan) -> None:
        self.context = context
        self.space = space
        self.plan = plan
        self.start: Array | None = None
        self.start_cost = self.end_cost = math.nan
        self.first_nfev = 0
        self.last_step: Searcher | None = None
        self.refinement: Refinement | None = None
        self.searcher: Any = None  # The one at work, if any.
        self.seen: dict[str, float] = {}
        self.jac: Array | None = None
        self.gained = self.cut_short = False
        self.has_run = False  # Since the run was loaded.

    def is_due(self) -> bool:
        """Say whether a polish is under way, or the best point has had none."""
        best = self.context.incumbent
        movable = best.found and bool((self.space.free & ~self.space.integer).any())
        # A checkpoint may have left out the residuals.
        incomplete = self.context.traits.residuals and best.evaluation.residuals is None
        due = best.cost != self.end_cost or bool(incomplete and not self.has_run)
        # A descent would add nothing to an estimate.
        return not best.is_estimate() and (self.start is not None or (movable and due))

    def begin(self, nfev: int) -> None:
        """Start from the best point, unless a polish is under way."""
        if self.start is None:
            best = self.context.incumbent
            self.start, self.start_cost, self.first_nfev = best.x, best.cost, nfev
            self.jac, self.gained, self.cut_short = None, False, False

    def end(self) -> None:
        """Take the best point as polished."""
        self.end_cost = self.context.incumbent.cost
        self.gained = self.end_cost < self.start_cost
        self.start = self.last_step = self.refinement = self.searcher = None
        self.seen, self.has_run = {}, True

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "has_run": False}

    def advance(self, nfev: int, maxfev: float) -> bool:
        """Have a descent at work, if one is due, and say whether that is so."""
        if (
            self.searcher is not None
            and self.searcher.taken
            and not self.searcher.finished
        ):
            return True
        if not self.is_due():
            return False
        self.begin(nfev)
        if self.refinement is None:
            may_end = self.last_step is not None or (
                is_refined(self.context) and current(self.context)
            )
            if may_end and self._takes_last_step(maxfev - nfev):
                return True
            self.refinement = Refinement(self.context, moves_integers=False)
            self.searcher = None
        searcher = self.searcher
        if searcher is not None:
            spent = nfev - self.first_nfev >= BUDGET and searcher.taken == 0
            if spent or searcher.finished:
                self._keep(searcher.result().measurements)
            if spent and not searcher.finished:
                self.cut_short = True
                self.end()
                return False
        while self.searcher is None or self.searcher.finished:
            self.searcher = self.refinement.next_descent()
            if self.searcher is None:
                if self.last_step is None and self._takes_last_step(maxfev - nfev):
                    self.refinement = None
                    return True
                self.end()
                return False
        return True

    def _takes_last_step(self, left: float) -> bool:
        """Have the plan's last step at work, if any, on half of what is left."""
        if self.last_step is None:
            self.last_step = self.plan.last_step(self.context, self.space, left / 2)
            self.searcher = self.last_step or self.searcher
        return self.last_step is not None and not self.last_step.finished

    def _keep(self, measured: Measurements) -> None:
        self.context.traits.note_measurements(measured, 0.0)
        if measured.gradient is not None:
            self.jac = self.space.gradient(measured.gradient, self.context.incumbent.x)

    def is_gaining(self) -> bool:
        """Say whether a descent was stopped while it still gained."""
        return self.cut_short or (
            self.refinement is not None and self.refinement.has_gained()
        )
