"""Samples that stay on the linear equalities."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.axis.lattice import round_integers
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import TIGHT_TOLERANCE, has_constraints
from rcma_opt._searchers.linear import LinearEqualities, LinearFit
from rcma_opt._searchers.searcher import Searcher


class EqualityProjection(State):
    """Learns which constraints are linear, and moves each batch onto the equalities."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.fit = LinearFit(context.box)
        # This counts the points of each searcher that have been projected.
        self.projected: dict[Searcher, int] = {}

    def note(self, searcher: Searcher, row: int, outcome: Evaluation) -> None:
        """Learn from a sample, until the slopes are known."""
        traits = self.context.traits
        if traits.linear is None and traits.equalities.size:
            traits.note_linear(self.fit.add(searcher.points[row], outcome))

    def prepare(self, searcher: Searcher) -> None:
        """Project a new batch, and give its next point the equalities' tolerance."""
        traits, best = self.context.traits, self.context.incumbent
        # The user's own points are among the initial ones, and go out as they are.
        if traits.linear is None or searcher.repeats or searcher.initial:
            return
        halves, others = traits.equalities
        linear = ~np.isnan(traits.linear[halves, 0])
        if not (linear.any() and searcher.taken < searcher.offered):
            return
        points = searcher.points[searcher.taken : searcher.offered]
        offered = searcher.spent + searcher.offered - searcher.accepted
        if self.projected.get(searcher) != offered and has_constraints(best.evaluation):
            self.projected = {
                each: count
                for each, count in self.projected.items()
                if not each.finished
            } | {searcher: offered}
            points[:] = self._project(points, halves[linear & (halves < others)])
        sizes, halves = abs(round_integers(self.context.box, points[0])), halves[linear]
        searcher.tolerance = np.zeros(traits.constraints)
        searcher.tolerance[halves] = abs(traits.linear[halves, :-1]) @ sizes
        searcher.tolerance *= TIGHT_TOLERANCE

    def _project(self, points: Array, entries: np.ndarray) -> Array:
        """Measure from the best point, since the search needs most precision there."""
        box, best = self.context.box, self.context.incumbent
        slopes, values = self.context.traits.linear[:, :-1], best.evaluation.constraints
        equalities = LinearEqualities(box, slopes[entries], best.point, values[entries])
        with np.errstate(all="ignore"):
            moved = equalities.project(points)
        return np.where(np.isfinite(moved), box.clip(moved), points)
