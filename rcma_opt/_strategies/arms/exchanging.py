"""The arm that changes one or two things in a design, and tunes the rest again."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.moves import changes, design_of, pairs, swapped
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import CHECK_BUDGET, Arm, Search
from rcma_opt._strategies.arms.opening import Once
from rcma_opt._strategies.elite import Elite

STEP = 0.1  # The initial one of a descent.


class Exchanging(Arm):
    """Descends from each neighbour of the best design, and then of the next best.

    Where variables are coupled, a change of one alone is no gain. So a neighbour also
    comes from a swap of two values or, at the best design, from any two changes. The
    other designs are the population's, to which breeding adds.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.explores = True
        self.best = Start(context.incumbent.point)  # As it was when its moves began.
        self.centre = self.best.point
        # The moves from there that are left, last first: new values by variable, or
        # two variables to swap.
        self.moves: list[dict[int, float] | list[int]] = []
        # These hold since the best changed: the designs, and the evaluations.
        self.tried: dict[int, bool] = {}  # True for those that have been the centre.
        self.spent = 0

    def is_checking(self) -> bool:
        """Say whether moves from the best design are left, and their budget too."""
        if self.context.incumbent.is_estimate():
            return False
        is_busy = self.centre is self.best.point and bool(self.moves or self.running)
        in_budget = self.spent < CHECK_BUDGET * self.context.box.dimension
        return (is_busy and in_budget) or self._has_new_best()

    def _has_new_best(self) -> bool:
        context, best, last = self.context, self.context.incumbent, self.best
        return best.cost < last.cost and (
            self.elite.is_clear_gain(last.cost - best.cost)
            or design_of(context, best.point) != design_of(context, last.point)
        )

    def start(self, search: Search) -> Searcher | None:
        """Return a descent from the next neighbour, once a best point is refined."""
        context = self.context
        if context.incumbent.is_estimate() or context.traits.refined_cost == math.inf:
            return None
        if self._has_new_best():
            self.best, self.tried, self.spent = self.at_the_best(), {}, 0
            self._list_moves(self.best.point)
        while self.moves or self._take_next_design():
            point = self._moved(self.moves.pop())
            if (design := design_of(context, point)) not in self.tried:
                self.tried[design] = False
                if context.box.continuous:
                    return search(context, Start(point, None, STEP))
                return Sample("neighbourhood", context, Start(point), point[None])
        return None

    def _take_next_design(self) -> bool:
        for point in self.elite.population.ranked()[0]:
            if not self.tried.get(design_of(self.context, point)):
                self._list_moves(point)
                return bool(self.moves)
        return False

    def _list_moves(self, centre: Array) -> None:
        context, self.centre = self.context, centre
        self.tried[design_of(context, centre)] = True
        singles = changes(context, centre)
        variables = np.unique([variable for variable, _ in singles])
        doubles = pairs(context, len(singles) * (centre is self.best.point))
        self.moves = [
            *(dict([singles[first], singles[second]]) for first, second in doubles),
            *(variables[pair].tolist() for pair in pairs(context, len(variables))),
            *(dict([single]) for single in singles),
        ]

    def _moved(self, move: dict[int, float] | list[int]) -> Array:
        if isinstance(move, list):
            return swapped(self.context, self.centre, move)
        point = self.centre.copy()
        point[[*move]] = [*move.values()]
        return point

    def finish(self, result: Result) -> None:
        """Offer the result, which is a minimum only for its own design."""
        self.spent += result.spent
        self.elite.offer(replace(result, converged=False))


class FindingSwitches(Once):
    """Learns which continuous variables belong to a design, by being zero or not."""

    def finish(self, result: Result) -> None:
        """Keep them, and offer the result."""
        self.context.switches = result.measurements.variables or []
        self.elite.offer(result)
