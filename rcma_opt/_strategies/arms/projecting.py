"""The arm for fits whose parameters have no known scale, or that of their data."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.probes.projection import LinearityTest, Projection
from rcma_opt._searchers.probes.pursuit import Pursuit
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
# The pursuits from each best fit, for each variable, and their share of the starts.
PURSUITS, PURSUIT_SHARE = 2, 0.6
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
        self.refuted: list[int] = []  # Those that were linear in one place only.
        self.owners: dict[int, int] = {}
        self.pursued_cost, self.pursuits, self.following = np.inf, 0, False

    def start(self, search: Search) -> Searcher:
        """Descend from an offspring, or test for linearity, or else breed."""
        if self.promising:
            return search(self.context, self.promising.pop())
        if (point := self._point_to_test()) is not None:
            untested = [i for i in self.candidates if i not in self.refuted]
            return LinearityTest(self.context, Start(point), untested)
        context, random, variables = self.context, self.random, self._variables()
        linear = [i for i in variables if self.is_linear.get(i)]
        if self._pursuits_left() > 0 and random.uniform() < PURSUIT_SHARE:
            return self._pursuit()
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

    def is_checking(self) -> bool:
        """Say whether the residuals of the best fit still have leads to follow."""
        is_busy = self.following and bool(self.running or self.promising)
        return is_busy or self._pursuits_left() > 0

    def check(self, search: Search) -> Searcher:
        """Follow those leads."""
        return self.start(search) if self.promising else self._pursuit()

    def _pursuit(self) -> Searcher:
        self.pursuits, self.following = self.pursuits - 1, True
        linear = [i for i in self._variables() if self.is_linear.get(i)]
        best = self.context.incumbent
        start = Start(best.point, origin=Origin("pursued", best.cost))
        return Pursuit(self.context, start, self.random, linear, self.owners)

    def _pursuits_left(self) -> int:
        """Allow a clearly better fit some pursuits, if its residuals have leads."""
        context, best = self.context, self.context.incumbent
        scales, residuals = context.scales, best.evaluation.residuals
        if not (scales and scales.lines) or residuals is None or best.is_estimate():
            return 0
        # A gain of less than one in chi-square is no news.
        if best.cost < self.pursued_cost * (1 - 1 / len(residuals)):
            self.pursued_cost, many = best.cost, PURSUITS * context.box.dimension
            self.pursuits = many if scales.has_leads(residuals) else 0
        return self.pursuits

    def finish(self, result: Result) -> None:
        """Carry on from a descent, a test or a projection."""
        measured, start = result.measurements, result.start
        if start.box is not None:  # Only a descent has one.
            self.replace(result)
        if measured.leads and measured.is_linear:
            self.refuted += measured.is_linear
            self.tested_cost = np.inf
        self.is_linear.update(measured.is_linear or {})
        self.is_linear.update(dict.fromkeys(self.refuted, False))
        self.owners = measured.owners or self.owners
        for point in measured.leads or []:
            self._descend_from(point, start.origin)
        self.following &= bool(self.promising)
        if measured.loudest is not None:
            self.loudest = measured.loudest
        if measured.projected:
            point, cost = measured.projected
            if self.random.uniform() < self.p_ls(
                replace(result, outcome=Evaluation(cost))
            ):
                self._descend_from(point, start.origin)

    def _descend_from(self, point: Array, origin: Origin) -> None:
        box, cutoff = relative(self._box_around(point), point), self.elite.cutoff()
        self.promising.append(Start(point, cutoff=cutoff, box=box, origin=origin))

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
