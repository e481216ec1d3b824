"""The arms that feed the population from beside the memetic loop."""

import numpy as np

from rcma_opt._core.box import MagnitudeBox
from rcma_opt._core.evaluation import is_value
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import has_moved_on
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite


class Restarts(Arm):
    """Runs one global search after another, from amid the population."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.explores, self.restarts = True, 0

    def start(self, search: Search) -> Searcher:
        """Search by magnitudes as often as the best point's variables are small."""
        context, members = self.context, self.elite.population.ranked()[0]
        box, best = context.box, context.incumbent.point
        centre = box.corner + box.width / 2
        if self.restarts:
            if context.generator.random() < box.small_share(best) ** 2:
                box = MagnitudeBox(box, np.maximum(0.03 * abs(best), 1e-12 * box.width))
            if context.box.is_bounded and len(members):
                centre = box.to_points(box.from_points(members).mean(axis=0))
        return search(context, Start(centre, box=box, restarts=self.restarts))

    def finish(self, result: Result) -> None:
        """Count the run, and offer its result."""
        self.restarts += result.outcome is not None
        self.elite.offer(result)


class FromBest(Arm):
    """Searches from the best point whenever that has moved on."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.last = Start(context.incumbent.point)

    def is_checking(self) -> bool:
        """Say whether a search is at work, or the best point is still to have one."""
        context, best, last = self.context, self.context.incumbent, self.last
        if best.is_estimate() or not is_value(best.cost):
            return False
        is_new = last.outcome is None or has_moved_on(context, last.point, last.cost)
        return is_new or bool(self.running)

    def start(self, search: Search) -> Searcher | None:
        """Start at the best point, if that is new."""
        if not self.is_checking():
            return None
        self.last = self.at_the_best()
        return search(self.context, self.last)
