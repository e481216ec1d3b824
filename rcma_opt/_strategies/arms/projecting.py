"""The arm for fits whose parameters have no known scale, or that of their data."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.probes.projection import LinearityTest, Projection
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Search
from rcma_opt._strategies.arms.breeding import Origin
from rcma_opt._strategies.arms.memetic import Memetic
from rcma_opt._strategies.elite import Elite

# For each variable that is drawn afresh. Few keep the starts varied, as overlapping
# peaks need. A lone variable may get many, which find a frequency.
DRAWS, MOST_DRAWS = 10, 100
LARGEST_BLOCK = 3  # Of neighbouring nonlinear variables, such as those of one peak.
NEW_BEST = 0.5  # Of the cost at which linearity was last tested.


class Projecting(Memetic):
    """The memetic loop, with offspring whose linear variables are solved for.

    Attributes
    ----------
    is_linear : dict
        The latest verdict on each variable that has shown an effect.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Memetic.__init__(self, context, elite)
        box = context.box
        self.candidates = [i for i in box.continuous if not box.logarithmic[i]]
        self.is_linear: dict[int, bool] = {}
        self.tested_cost = np.inf
        self.loudest: Array | None = None

    def start(self, search: Search) -> Searcher:
        """Descend from an offspring, or test for linearity, or else breed."""
        if self.promising:
            return search(self.context, self.promising.pop())
        if (point := self._point_to_test()) is not None:
            return LinearityTest(self.context, Start(point), self.candidates)
        context, random, variables = self.context, self.random, self._variables()
        linear = [i for i in variables if self.is_linear.get(i)]
        block = [i for i in variables if i not in linear]
        start = Start(context.uniform(1)[0], origin=Origin("uniform"))
        bred = random.uniform() < self.elite.settings.breeding
        if bred and len(block) > 1 and self.islands.population.count > 1:
            parent, cost, _ = self.breeder.parents()
            start = Start(parent, origin=Origin("redrawn", cost))
            count = 1 + random.index(min(LARGEST_BLOCK, len(block) - 1))
            block = (2 * block)[random.index(len(block)) :][:count]
        start.budget = 1 + DRAWS * len(block)
        if len(block) == 1 and self.elite.evidence.dissenting:
            start.budget = int(DRAWS * (MOST_DRAWS / DRAWS) ** random.uniform())
        return Projection(context, start, random, linear, block)

    def finish(self, result: Result) -> None:
        """Carry on from a descent, a test or a projection."""
        measured, start = result.measurements, result.start
        if start.box is not None:  # Only a descent has one.
            self.replace(result)
        self.is_linear.update(measured.is_linear or {})
        if measured.loudest is not None:
            self.loudest = measured.loudest
        if measured.projected:
            point, cost = measured.projected
            if self.random.uniform() < self.p_ls(
                replace(result, outcome=Evaluation(cost))
            ):
                box = relative(self._box_around(point), point)
                self.promising.append(
                    Start(
                        point, cutoff=self.elite.cutoff(), box=box, origin=start.origin
                    )
                )

    def _variables(self) -> range:
        return range(self.context.box.dimension)

    def _point_to_test(self) -> Array | None:
        """Return a much better point than the last, or one that may show more."""
        best = self.context.incumbent
        if is_value(best.cost) and best.cost < NEW_BEST * self.tested_cost:
            self.tested_cost = best.cost
            return best.point
        point, self.loudest = self.loudest, None
        return point if len(self.is_linear) < len(self.candidates) else None

    def _box_around(self, point: Array) -> Box:
        """Confine a centre to data that are far from zero: its size is no scale."""
        box, scales = self.context.box, self.context.scales
        if scales is None:
            return box
        ranges = np.transpose([*map(scales.distant_range, point.tolist())])
        linear = np.array([self.is_linear.get(i, False) for i in self._variables()])
        placed = np.isfinite(ranges[0]) & ~box.logarithmic & ~linear
        low, high = np.where(placed, box.clip(ranges), [box.low, box.high])
        guess = np.where(placed, np.nan, box.guess)
        return Box(low, high, box.integer_step, box.logarithmic, guess)
