"""The duties with which a run begins."""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import log_uniform
from rcma_opt._searchers.local import has_start
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search

# The initial design has this many numbers in all its points, or else a few points.
DESIGN_NUMBERS, FEWEST_POINTS = 150, 8
LOG_UNIFORM_EVERY = 4  # One point of the design in so many is log-uniform.


def initial_design(context: Context, initial: Array, given: int) -> Array:
    """Return scattered points, from those of `initial` that follow the user's own."""
    n = context.box.dimension
    count = min(max(DESIGN_NUMBERS // n, FEWEST_POINTS), 15 * n * n, 2 * len(initial))
    more = context.uniform(max(count - len(initial), 0))
    points = np.concatenate([initial[:count], more])[given:] if given < 2 else more[:0]
    some = slice(1, None, LOG_UNIFORM_EVERY)
    points[some] = log_uniform(
        context.box, points[some], context.incumbent.point, context.generator
    )
    return points


class Design(Arm):
    """Evaluates the initial design. Each point joins the population as it comes."""

    def start(self, search: Search) -> Searcher | None:
        """Return the searcher of the next point."""
        point = self.next_point()
        self.exhausted = point is None
        return None if point is None else search(self.context, Start(point))

    def next_point(self) -> Array | None:
        """Take one of those that are left."""
        design = self.elite.design
        return self.context.reach.confine(design.pop(0)) if design else None

    def has_room(self, idle: bool) -> bool:
        """Return True, since no point of the design waits for another."""
        return True

    def finish(self, result: Result) -> None:
        """Insert the point, in any niche."""
        if result.outcome is not None:
            self.elite.population.insert(result.point, result.cost)


class Given(Design):
    """Evaluates the user's own points."""

    def next_point(self) -> Array | None:
        """Take one of those that are left."""
        return self.elite.given.pop(0) if self.elite.given else None

    def finish(self, result: Result) -> None:
        """Insert the point, and keep the best as the guess."""
        Design.finish(self, result)
        if result.outcome is not None:
            self.elite.offer_guess(result.point, result.outcome)
            self.elite.candidates.offer_guess(result)
            self.context.history.add_outside(result.point, result.outcome)


class Once(Arm):
    """Searches once from the best point."""

    def start(self, search: Search) -> Searcher | None:
        """Start as soon as there is a point to start from."""
        context, best = self.context, self.context.incumbent
        if not has_start(context):
            return None
        self.exhausted = True
        return None if best.is_estimate() else search(context, self.at_the_best())
