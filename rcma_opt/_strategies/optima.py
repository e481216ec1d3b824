"""The distinct local minima of a run, and the lane that tells them apart."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._genetics.niches import distance
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import descent, relative
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.probes.hill_valley import HillValley
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.lane import Lane

Minimum = tuple[Array, Evaluation]

MOST_OPTIMA = 10
# The lane's share falls to a quarter after so many evaluations, and then further.
EAGER, LEAST_SHARE = 400, 0.01
SAME_POINT = 1e-4  # A distance, as between niches.
SAME_LEVEL = 1e-5  # A difference of values, as a share of the hill between them.
HALVINGS = 5  # Of a gap along a level valley, after which its ends count as joined.


class Optima(Lane):
    """Lists the best minima, once each has proved distinct from its neighbours.

    A straight line leaves a level valley that is curved. So two minima of one value are
    also joined if descents from midway keep finding that value between them. All later
    minima of that value count as parts of the valley.
    """

    def __init__(self, context: Context) -> None:
        Lane.__init__(self, context, share=1.0)
        self.may_lead = False
        self.spent = 0
        self.listed: list[Minimum] = []
        self.waiting: list[Minimum] = []  # The first is being tested,
        self.rivals: list[Minimum] = []  # against the first of these.
        self.gap: tuple[Array, Array] | None = None
        self.halvings = 0
        self.valleys: list[tuple[float, float]] = []  # Their levels, and tolerances.
        self.tolerance = 0.0

    def threshold(self) -> float:
        """Return the cost that a minimum must beat to be listed."""
        return self.listed[-1][1].cost if len(self.listed) == MOST_OPTIMA else math.inf

    def is_pressing(self) -> bool:
        """Say whether a run should wait for the tests that are still to be made."""
        return bool(self.waiting) and self.spent < 3 * EAGER

    def offer(self, point: Array, outcome: Evaluation) -> None:
        """Take in the end of a local search that has converged."""
        if is_value(outcome.cost) and outcome.cost < self.threshold():
            self.waiting.append((point, outcome.without_residuals()))
            self.waiting[1:] = sorted(self.waiting[1:], key=_cost)[:MOST_OPTIMA]

    def with_best(self) -> list[Minimum]:
        """Return the list, led by the best point in place of any copy of it."""
        best, others = self.context.incumbent, self.listed
        if others:
            gaps = self._distances(best.point)
            error = self.context.resolution()
            if gaps.min() < 100 * SAME_POINT or _cost(others[0]) - best.cost <= error:
                others = _without(others, others[gaps.argmin()])
        return [(best.point, best.evaluation), *others][:MOST_OPTIMA]

    def start(self) -> NumericalSearcher | None:
        """Test the next minimum, unless it is the first or a copy."""
        while self.waiting and not self.active:
            if self.rivals:
                ends = sorted([self.waiting[0], self.rivals[0]], key=_cost)
                return HillValley(self.context, Start(*ends[1]), ends[0][0])
            if not self.listed or self._valley_twins():
                self._list()
                continue
            gaps = self._distances(self.waiting[0][0])
            order = gaps.argsort(kind="stable").tolist()
            if gaps[order[0]] < SAME_POINT:
                self._join(self.listed[order[0]])
                self._list()
            else:
                self.rivals = [self.listed[i] for i in dict.fromkeys([*order[:2], 0])]
        return None

    def stepped(self, searcher: Searcher) -> None:
        """Take less of the run, the more the tests have cost."""
        spent = self.spent + searcher.spent
        self.share = max((EAGER / (EAGER + spent)) ** 2, LEAST_SHARE)
        Lane.stepped(self, searcher)

    def finish(self, searcher: NumericalSearcher) -> None:
        """Look further between two minima, or judge them and take the next rival."""
        self.spent += searcher.spent
        (point, outcome), rival = self.waiting[0], self.rivals[0]
        level = max(outcome.cost, _cost(rival))
        if isinstance(searcher, HillValley):
            lag = level - self.context.incumbent.cost
            self.tolerance = SAME_LEVEL * (searcher.height + 10 * lag)
            self.gap, self.halvings = (point, rival[0]), 0
            joined = not searcher.height
            in_doubt = abs(outcome.cost - _cost(rival)) <= self.tolerance < math.inf
        else:
            in_doubt = searcher.best_cost <= level + self.tolerance
            in_doubt = in_doubt and self._halve(searcher.best)
            joined = in_doubt and self.halvings == HALVINGS
            if joined:
                self.valleys = [*self.valleys[-MOST_OPTIMA:], (level, self.tolerance)]
                self.rivals = [rival]
        if joined:
            self._join(rival)
        elif in_doubt and self.context.box.continuous:
            return self.launch(self._descent_from_midway())
        del self.rivals[0]
        if not self.rivals:
            self._list()

    def _descent_from_midway(self) -> NumericalSearcher:
        """Start a little off the line, which may cross the very centre of a ring."""
        assert self.gap
        context, (first, second) = self.context, self.gap
        box, middle = context.box, (first + second) / 2
        scale = np.minimum(box.width, 10 * np.maximum(abs(first), abs(second)) + 1e-300)
        length = math.hypot(*(first - second) / scale) / math.sqrt(len(first))
        middle += context.generator.uniform(-0.2, 0.2, len(first)) * length * scale
        middle = middle.clip(*box.reach((first + second) / 2))
        scaled = relative(box, middle) if box.small_share(middle) > 0.5 else None
        return descent(context, Start(middle, box=scaled))

    def _halve(self, middle: Array) -> bool:
        """Keep the longer side of the gap, and say whether that is much shorter."""
        assert self.gap
        first, second = ((end - middle) / self.context.box.width for end in self.gap)
        lengths = [math.hypot(*each) for each in (first, second, first - second)]
        self.gap = self.gap[lengths[1] > lengths[0]], middle
        self.halvings += 1
        return max(lengths[:2]) < 0.92 * lengths[2]

    def _valley_twins(self) -> list[Minimum]:
        """Return those listed that lie with the tested minimum in a level valley."""
        return [
            each
            for level, tolerance in self.valleys
            if abs(_cost(self.waiting[0]) - level) <= tolerance
            for each in self.listed
            if abs(_cost(each) - level) <= tolerance
        ]

    def _join(self, twin: Minimum) -> None:
        """Let the better of the tested minimum and its `twin` stand for both."""
        self.listed = _without(self.listed, twin)
        self.waiting[0] = min(twin, self.waiting[0], key=_cost)

    def _list(self) -> None:
        for twin in self._valley_twins():
            self._join(twin)
        self.listed = sorted([*self.listed, self.waiting.pop(0)], key=_cost)[
            :MOST_OPTIMA
        ]

    def _distances(self, point: Array) -> Array:
        limits, genes = self.context.box.limits, point.tolist()
        return np.array(
            [
                distance(limits, genes, each.tolist(), math.inf)
                for each, _ in self.listed
            ]
        )


def _cost(minimum: Minimum) -> float:
    return minimum[1].cost


def _without(minima: list[Minimum], unwanted: Minimum | None) -> list[Minimum]:
    return [each for each in minima if unwanted is None or each[0] is not unwanted[0]]
