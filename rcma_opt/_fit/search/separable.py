"""The arm for fits, some of whose parameters can be solved for."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import scales_in
from rcma_opt._fit.search.exchange import Exchange, splits
from rcma_opt._fit.search.ladder import Ladder, strays
from rcma_opt._fit.search.projection import LinearityTest, Projection
from rcma_opt._fit.search.pursuit import LARGEST_BLOCK, Pursuit
from rcma_opt._fit.search.terms import Move, Terms
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.nested import NestedDescent
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arm import Search
from rcma_opt._strategies.arms.breeding import Origin
from rcma_opt._strategies.arms.memetic import Memetic
from rcma_opt._strategies.elite import Elite

# A projection makes so many draws for each variable that is drawn afresh. Few keep the
# starts varied, as overlapping peaks need. A lone variable may get many, to find a
# frequency.
DRAWS, MOST_DRAWS = 10, 100
# The pursuits from each best fit, beyond one for each nonlinear variable, and their
# share of the starts until those are made and afterwards.
PURSUITS, PURSUIT_SHARE, LATE_SHARE = 3, 0.7, 0.15
FAINT_LEAD = 0.2  # Pursuits are cheap, so this share of pure noise may get them.
# So many pursuits run on residuals that look like noise, since another period may fit,
# or a term may be idle.
RIVALS = 2
STEPS = 20  # A descent takes at most so many, while the best residuals show a pattern.
NEW_BEST = 0.5  # Linearity is tested again when the cost has fallen by this factor.


class VariableProjection(Memetic):
    """The memetic loop, with offspring whose linear variables are solved for.

    Attributes
    ----------
    is_linear : dict
        The latest verdict on each variable that has shown an effect.
    nests : bool
        Whether its descents are nested, since the data are far from the origin or such
        a descent has gone on where the others had ended.
    nested_cost : float
        The best cost when the last nested descent from the best point ended.
    exchanged_cost : float
        The cost of the last best fit whose variables have traded values.
    detour : tuple or None
        A worse fit to which a pursuit has led, and its cost. It is pursued in its turn.
    tried : tuple
        The moves that pursuits have made from the best fit.
    moved : int or None
        The owner of the term that moved last.
    climbed : tuple
        The variables that have had a `Ladder`.
    ladders : int
        The number of ladders that are still under way.
    """

    climbed: tuple[int, ...] = ()
    ladders = 0

    def __init__(self, context: Context, elite: Elite) -> None:
        Memetic.__init__(self, context, elite)
        box = context.box
        self.candidates = [i for i in box.continuous if not box.logarithmic[i]]
        self.is_linear: dict[int, bool] = {}
        self.exchanged_cost = np.inf
        self.detour: tuple[Array, float] | None = None
        self.tried: tuple[Move, ...] = ()
        self.moved: int | None = None
        self.tested_cost = np.inf
        self.loudest: Array | None = None
        self.refuted: list[int] = []  # These variables were only locally linear.
        self.has_leads = False
        self.probe: Array | None = None  # A point at which every term may show.
        self.probes_left, self.probed_decades = 2, 1.0
        self.owners: dict[int, int] = {}
        self.pursued_cost, self.pursuits, self.following = np.inf, 0, False
        scales = scales_in(context)
        self.nests = bool(scales and scales.is_distant())
        # Bounds on bare residuals give descents their scales, so none need be nested.
        self.nested_cost = -np.inf if box.is_bounded and not scales else np.inf

    def start(self, search: Search) -> Searcher:
        """Descend from an offspring, or test for linearity, or else breed."""
        if self.promising:
            start = self.promising.pop()
            if self.nests:
                return NestedDescent(
                    self.context, replace(start, box=None), self._linear()
                )
            return search(self.context, start)
        if self.nests and self._is_news(self.nested_cost):
            return self._nested_from_the_best()
        # Its linearity is known, so a pursuit can find its terms.
        if self.probe is not None:
            probe, self.probe = self.probe, None
            return self._pursuit(probe)
        if self.detour:
            return self._pursue_detour(*self.detour)
        if (point := self._point_to_test()) is not None:
            untested = [i for i in self.candidates if i not in self.refuted]
            # Where a term has faded, a variable of it may look linear. It must not
            # displace one that has proved so, and with which it forms a product.
            untested.sort(key=lambda i: not self.is_linear.get(i, True))
            return LinearityTest(self.context, Start(point), untested)
        if far := self._strays():
            return self._ladder(far[0])
        context, random, linear = self.context, self.random, self._linear()
        self.review()
        share = PURSUIT_SHARE if self.elite.defers_descents else LATE_SHARE
        if self.has_leads and random.uniform() < share:
            return self._pursuit(context.incumbent.point)
        block = [i for i in self._variables() if i not in linear]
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
        """Say whether the best fit still has leads to follow, or roles to exchange."""
        is_busy = self.following and bool(self.running or self.promising or self.detour)
        is_due = self._is_news(self.nested_cost) or self._is_news(self.exchanged_cost)
        return is_busy or self._pursuits_left() > 0 or is_due or bool(self._strays())

    def review(self) -> None:
        """Let other arms know whether the best fit is about to change."""
        # A term moves along one axis at a time, which seldom helps among several.
        scales, is_due = scales_in(self.context), self._pursuits_left() > 0
        self.elite.defers_descents = is_due and bool(scales and len(scales.lines) == 1)

    def check(self, search: Search) -> Searcher | None:
        """Return the next searcher that must run before the best fit is final."""
        if self.promising or self.detour:
            return self.start(search)
        if far := self._strays():
            return self._ladder(far[0])
        if self._is_news(self.nested_cost):
            return self._nested_from_the_best()
        if self._pursuits_left() <= 0 and self._is_news(self.exchanged_cost):
            return self._exchange()
        if scales_in(self.context) is None:  # A pursuit needs the data.
            return None
        return self._pursuit(self.context.incumbent.point)

    def _is_news(self, cost: float) -> bool:
        """Say whether the best fit is below a cost by more than one in chi-square."""
        best = self.context.incumbent
        return self._is_below(best.cost, cost) and not best.is_estimate()

    def _is_below(self, cost: float, other: float) -> bool:
        return cost + abs(cost) / (self.context.traits.residuals or 1) < other

    def _linear(self) -> list[int]:
        return [i for i in self._variables() if self.is_linear.get(i)]

    def _nested_from_the_best(self) -> Searcher:
        best = self.context.incumbent
        self.nested_cost, self.following = best.cost, True
        return NestedDescent(
            self.context, Start(best.point, best.evaluation), self._linear()
        )

    def _strays(self) -> list[int]:
        done = *self._linear(), *self.climbed
        return strays(self.context, [i for i in self.candidates if i not in done])

    def _ladder(self, variable: int) -> Searcher:
        best, self.following = self.context.incumbent, True
        self.climbed, self.ladders = (*self.climbed, variable), self.ladders + 1
        start = Start(best.point, origin=Origin("climbed", best.cost))
        return Ladder(self.context, start, self.random, self._linear(), variable)

    def _pursuit(self, point: Array) -> Searcher:
        self.following, self.pursuits = self._pursuits_left() > 0, self.pursuits + 1
        best = self.context.incumbent
        start = Start(point, origin=Origin("pursued", best.cost))
        return Pursuit(
            self.context, start, self.random, self._linear(), self.owners, self.tried
        )

    def _pursue_detour(self, point: Array, cost: float) -> Searcher:
        self.detour, start = None, Start(point, origin=Origin("detour", cost))
        linear, owners = self._linear(), self.owners
        return Pursuit(self.context, start, self.random, linear, owners, (), self.moved)

    def _note_detour(self, result: Result) -> None:
        """Go on from a worse fit, as long as each further move gains.

        Several terms may have to move before any of them pays, as when they cancel.
        """
        origin, cost = result.start.origin, result.cost
        is_first = origin.kind == "pursued"
        is_gain = origin.kind == "detour" and self._is_below(cost, origin.parent_cost)
        is_sum = len({*self.owners.values()}) > 1 and len(self.owners) > LARGEST_BLOCK
        is_worse = is_value(cost) and self._is_news(cost)
        if self.has_leads and is_sum and is_worse and (is_first or is_gain):
            self.detour = result.point, cost

    def _exchange(self) -> Searcher:
        best, linear = self.context.incumbent, self._linear()
        self.exchanged_cost, self.following = best.cost, True
        start = Start(best.point, origin=Origin("exchanged", best.cost))
        others = [i for i in self.context.box.continuous if i not in linear]
        if scales_in(self.context) is None:  # With the data, pursuits move the terms.
            for point in splits(self.context, linear, others):
                self._descend_from(point, Origin("split", best.cost))
        return Exchange(self.context, start, others)

    def _pursuits_left(self) -> int:
        """Allow a clearly better fit some pursuits, if its residuals have leads."""
        context, best = self.context, self.context.incumbent
        scales, residuals = scales_in(context), best.evaluation.residuals
        if not (scales and scales.lines) or residuals is None or best.is_estimate():
            return 0
        if context.traits.constraints:
            return 0
        if self._is_news(self.pursued_cost):
            self.pursued_cost, self.pursuits, self.tried = best.cost, 0, ()
            self.has_leads = scales.has_leads(residuals, FAINT_LEAD)
        checked = context.traits.checked
        nonlinear = context.box.dimension - len(self._linear())
        # A parameter with no slope, as at a sharp edge, needs pursuits too.
        if self.has_leads or (checked and checked.level.any()):
            return PURSUITS + nonlinear - self.pursuits
        return RIVALS * (scales.swings or nonlinear > LARGEST_BLOCK) - self.pursuits

    def finish(self, result: Result) -> None:
        """Carry on from a descent, a test or a projection."""
        measured, start = result.measurements, result.start
        if not isinstance(measured, Terms):  # The result is a descent's.
            if start.origin:
                self.replace(result)
                self._note_detour(result)
            else:  # It began at the best point, and so is no evidence for it.
                self.elite.offer(result)
                self.nests |= self._is_news(start.cost)
                self.nested_cost = result.cost
            measured = Terms()
        if measured.lead is not None and measured.is_linear:
            self.refuted += measured.is_linear
            self.tested_cost = np.inf
        self.is_linear.update(measured.is_linear or {})
        self.is_linear.update(dict.fromkeys(self.refuted, False))
        self.owners = measured.owners or self.owners
        if measured.move:
            self.moved = measured.move[0]
            if start.origin.kind == "pursued":
                self.tried += (measured.move,)
        if measured.lead is not None:
            self._descend_from(measured.lead, start.origin)
        for point in reversed(measured.exchanged or []):
            self._descend_from(point, start.origin)
        self.following &= bool(self.promising or self.detour)
        self.following |= self.ladders > 0
        self.ladders -= bool(start.origin and start.origin.kind == "climbed")
        self.review()
        if measured.loudest is not None:
            self.loudest = measured.loudest
        if measured.projected:
            point, cost = measured.projected
            if self.random.uniform() < self.p_ls(
                replace(result, outcome=Evaluation(cost))
            ):
                self._descend_from(point, start.origin)

    def _descend_from(self, point: Array, origin: Origin) -> None:
        box, cutoff = relative(self.context.box, point), self.elite.cutoff()
        budget = STEPS * len(point) if self.has_leads else np.inf
        self.promising.append(
            Start(point, None, 1.0, budget, cutoff, box, origin=origin)
        )

    def _variables(self) -> range:
        return range(self.context.box.dimension)

    def _point_to_test(self) -> Array | None:
        """Return a much better point than the last, or one that may show more."""
        best = self.context.incumbent
        if is_value(best.cost) and best.cost < NEW_BEST * self.tested_cost:
            self.tested_cost = best.cost
            return best.point
        scales, known = scales_in(self.context), {*self.owners, *self.owners.values()}
        if (
            self.has_leads
            and scales
            and self.probes_left
            and len(known) < len(self.candidates) - 1
        ):
            # With each variable at some place in the data, no peak is out of sight.
            axis, self.probes_left = scales.axes[0], self.probes_left - 1
            places = np.array([axis.place(self.random) for _ in best.point])
            box = self.context.box
            usable = (box.low < places) & (places < box.high) & ~box.logarithmic
            self.probe = self.context.reach.confine(
                np.where(usable, places, best.point)
            )
            return self.probe
        reach, unknown = self.context.reach, len(self.is_linear) < len(self.candidates)
        if unknown and not scales and reach.decades > self.probed_decades:
            # A peak that is as wide as it is far away shows too, if it is far enough.
            self.probed_decades, uniform = reach.decades, self.random.uniform
            wide = [reach.frontier(i, uniform() / 3) for i in self._variables()]
            return self.context.box.clip(
                np.where(reach.box.unbounded, wide, best.point)
            )
        point, self.loudest = self.loudest, None
        return point if unknown else None
