"""The arm that tells local minima apart, for the list in a result."""

import math

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.probes.hill_valley import HillValley
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import MOST_OPTIMA, SAME_POINT, Elite, Minimum, cost_of

BUDGET = 1200  # Evaluations in all, after which a run no longer waits for the tests.
SAME_LEVEL = 1e-5  # A difference of values, as a share of the hill between them.
# After so many halvings of a gap along a level valley, its ends count as joined.
HALVINGS = 5
# Descents for each minimum that ties, and the points from which each picks its start.
LOOKS = 4
LOOK_STEP = 0.05


class Listing(Arm):
    """Lists each minimum once a hill has been found between it and its neighbours.

    Points along one flat valley count as one minimum. A straight line leaves a curved
    valley, so between two minima of one value it also descends from midway.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.spent = self.looks = 0
        # These minima are still to compare with `elite.untested[0]`, next one first.
        self.rivals: list[Minimum] = []
        # These are the ends of a gap between two minima, while descents halve it.
        self.gap: tuple[Array, Array] | None = None
        self.halvings = 0
        # Each known valley has a level and a tolerance.
        self.valleys: list[tuple[float, float]] = []
        self.tolerance = 0.0

    def is_checking(self) -> bool:
        """Say whether tests are left, and their budget too."""
        if self.spent >= BUDGET or self.context.incumbent.is_estimate():
            return False
        return bool(self.elite.untested or self.running) or self._may_miss_a_tie()

    def _may_miss_a_tie(self) -> bool:
        """Say whether minima tie, and too few descents have looked for one more."""
        ties, descends = self.elite.ties(), self.elite.settings.quasi_newton
        can_look = bool(descends and self.context.box.continuous)
        return can_look and 1 < ties < MOST_OPTIMA and self.looks < LOOKS * ties

    def check(self, search: Search) -> Searcher | None:
        """Test the next minimum, or else descend from far off those that are listed."""
        if (searcher := self.start(search)) or not self._may_miss_a_tie():
            return searcher
        self.looks += 1
        points = self.context.reach.confine(self.context.uniform(LOOKS))
        point = max(points, key=lambda each: self.elite.distances(each).min())
        return search(self.context, Start(point, None, LOOK_STEP, origin="far"))

    def start(self, search: Search) -> Searcher | None:
        """Test the next minimum, unless it is the first or a copy."""
        elite = self.elite
        if self.gap:
            return search(self.context, self._midway(*self.gap))
        while elite.untested:
            if self.rivals:
                better, worse = sorted([elite.untested[0], self.rivals[0]], key=cost_of)
                return HillValley(self.context, Start(*worse), better[0])
            if elite.optima and not self._valley_twins():
                gaps = elite.distances(elite.untested[0][0])
                order = gaps.argsort(kind="stable").tolist()
                if gaps[order[0]] >= SAME_POINT:
                    nearest_and_best = dict.fromkeys([*order[:2], 0])
                    self.rivals = [elite.optima[i] for i in nearest_and_best]
                    continue
                self._join(elite.optima[order[0]])
            self._list()
        return None

    def finish(self, result: Result) -> None:
        """Look further between two minima, or judge them and take the next rival."""
        self.spent += result.spent
        if result.start.origin:
            return self.elite.offer(result)
        (point, outcome), rival = self.elite.untested[0], self.rivals[0]
        level = max(outcome.cost, cost_of(rival))
        if self.gap is None:
            height, gap = (
                result.measurements.height,
                level - self.context.incumbent.cost,
            )
            self.tolerance = SAME_LEVEL * (height + 10 * gap)
            self.gap, self.halvings = (point, rival[0]), 0
            joined = not height
            in_doubt = abs(outcome.cost - cost_of(rival)) <= self.tolerance < math.inf
        else:
            in_doubt = result.cost <= level + self.tolerance and self._halve(
                result.point
            )
            joined = in_doubt and self.halvings == HALVINGS
            if joined:
                self.valleys = [*self.valleys[-MOST_OPTIMA:], (level, self.tolerance)]
                self.rivals = [rival]
        if joined:
            self._join(rival)
        elif (
            in_doubt
            and self.context.box.continuous
            and self.elite.settings.quasi_newton
        ):
            return
        self.gap = None
        del self.rivals[0]
        if not self.rivals:
            self._list()

    def _midway(self, first: Array, second: Array) -> Start:
        """Start a little off the line, which may cross the very centre of a ring."""
        context, middle = self.context, (first + second) / 2
        box = context.box.around(middle)
        scale = np.minimum(box.width, 10 * np.maximum(abs(first), abs(second)) + 1e-300)
        length = math.hypot(*(first - second) / scale) / math.sqrt(len(first))
        aside = context.generator.uniform(-0.2, 0.2, len(first)) * length * scale
        point = (middle + aside).clip(*box.reach(middle))
        scaled = relative(box, point) if box.small_share(point) > 0.5 else box
        return Start(point, cutoff=math.inf, box=scaled)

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
            if abs(cost_of(self.elite.untested[0]) - level) <= tolerance
            for each in self.elite.optima
            if abs(cost_of(each) - level) <= tolerance
        ]

    def _join(self, twin: Minimum) -> None:
        """Let the better of the tested minimum and its `twin` stand for both."""
        elite = self.elite
        elite.optima = [each for each in elite.optima if each[0] is not twin[0]]
        elite.untested[0] = min(twin, elite.untested[0], key=cost_of)

    def _list(self) -> None:
        elite = self.elite
        for twin in self._valley_twins():
            self._join(twin)
        listed = sorted([*elite.optima, elite.untested.pop(0)], key=cost_of)
        elite.optima = listed[:MOST_OPTIMA]
