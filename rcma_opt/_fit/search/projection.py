"""Variable projection (Golub and Pereyra): linear parameters are solved, not sought."""

import math

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import is_explained, scales_in, without_spikes
from rcma_opt._fit.search.redrawing import Redrawing
from rcma_opt._fit.search.terms import Terms
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.linearisation import damped_solution
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

FAR = 1e4  # A long step of a linear variable, in its own sizes.
STRAIGHT = 1e-6  # The share by which two slopes of a linear variable may differ.
VISIBLE = 1e-8  # The least effect that rounding cannot bend, as a share of a residual.
# This share of each term's sum of squares is added: huge terms that cancel start badly.
# A term that no draw changes gets less: those of a baseline far from the origin cancel.
RIDGE, LEAST_RIDGE = 1e-3, 1e-20
# Once the reach is so many decades, this share of the draws spans them all.
FRONTIER, FRONTIER_SHARE = 4, 0.2
MARGIN = 1e-9  # A solved variable stays this share of its size away from a bound.


def long_steps(box: Box, point: Array, origin: Array) -> Array:
    """Return steps from `origin`, far longer than `point`, to the roomier side."""
    above, below = box.high - origin, origin - box.low
    lengths = FAR * np.where(point == 0, 1.0, abs(point))
    lengths = np.minimum(lengths, 0.9 * np.maximum(above, below))
    return np.where(above >= below, lengths, -lengths)


class LinearityTest(NumericalSearcher):
    """Finds the variables in which the residuals are jointly linear: "is_linear".

    Each has its slope taken twice: by a short step from the start, and by a long one
    after the linear variables before it have moved. One with no effect is left out.
    """

    def __init__(self, context: Context, start: Start, variables: list[int]) -> None:
        NumericalSearcher.__init__(self, "projection", context, start)
        self.measurements = Terms()
        self.reads_residuals = self.insists = True
        box, point = self.box, start.point
        self.untested = [*variables]
        self.verdicts: dict[int, bool] = {}
        self.measurements.is_linear = self.verdicts
        room = np.fmax(context.reach.limits(context.incumbent.point), 2 * abs(point))
        self.far = np.clip(long_steps(box, point, point), -room, room)
        self.near = self.far / FAR ** (abs(self.far) > 100 * abs(point)) / 3
        self.moved = point
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Judge one variable, and return the two points that test the next."""
        if not costs:
            return self.start.point[None]
        if len(costs) == 1:
            self.base = self.moved_base = self.evaluations[0]
        elif self.base.residuals is not None:
            self._judge(self.untested.pop(0), points[1])
        if self.base.residuals is None or not self.untested:
            return None
        points, i = np.array([self.start.point, self.moved]), self.untested[0]
        points[:, i] += self.near[i], self.far[i]
        return points

    def _judge(self, i: int, far_point: Array) -> None:
        near, far = (each.plain_residuals() for each in self.evaluations)
        base, verdicts = self.base.plain_residuals(), self.verdicts
        if near is None or far is None:
            verdicts[i] = False
            return
        if (effect := abs(near - base).max()) > VISIBLE * abs(base).max():
            far = (far - self.moved_base.plain_residuals()) / self.far[i]
            bend = abs(far * self.near[i] - (near - base)).max()
            verdicts[i] = bool(bend <= STRAIGHT * effect)
            if verdicts[i]:
                self.moved, self.moved_base = far_point, self.evaluations[1]


class Projection(NumericalSearcher):
    """A random search in some nonlinear variables, with the `linear` ones solved for.

    The `block` is drawn afresh, and then one or two of its variables at a time. The
    start's budget is in draws, each of which takes one evaluation, and one more for
    each linear variable. It measures the best solved point and its cost: "projected".
    The "loudest" draw has the highest cost, and so shows terms that others hide.
    """

    def __init__(
        self,
        context: Context,
        start: Start,
        random: Randomness,
        linear: list[int],
        block: list[int],
    ) -> None:
        NumericalSearcher.__init__(self, "projection", context, start)
        self.measurements = Terms()
        self.reads_residuals = self.stays_inside = True
        self.random, self.linear, self.block = random, linear, block
        self.draws, self.first_squares = start.budget, np.empty(0)
        self.is_explained = False
        # Each term is assumed to vary until two draws can be compared.
        self.varies = np.full(len(linear), bool(block))
        self.changed = np.zeros(len(linear), bool)
        # Two peaks that overlap pass for a wide one less a narrow one, unless the draws
        # are ranked as if no linear variable could be negative.
        self.positive = random.uniform() < 0.5
        scales, residuals = scales_in(context), self.incumbent.evaluation.residuals
        self.redrawing = Redrawing(self.box, scales, random)
        # Once only noise is left, a huge value such as a phase wins by rounding alone.
        if scales and residuals is not None and context.reach.decades > FRONTIER:
            self.is_explained = is_explained(scales, residuals)
        box, self.least, self.most = self.box, math.inf, 0.0
        origin = box.clip(np.zeros(box.dimension))
        steps = long_steps(box, self.incumbent.point, origin)
        margins = MARGIN * np.minimum(abs(steps), abs(self.incumbent.point))
        low, high = box.low + margins, box.high - margins
        self.low, self.high, self.steps = low[linear], high[linear], steps[linear]
        self.point = start.point.copy()
        self.point[linear] = np.clip(0.0, self.low, self.high)
        self.offsets = np.vstack([0 * steps, np.diag(steps)[linear]])
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Keep the last draw unless it is worse, and return the points of the next."""
        if costs:
            self._judge(points[0], costs[0])
        if not self.draws:
            return None
        self.draws -= 1
        random, block = self.random, self.block
        afresh = self.least == math.inf
        if not afresh and len(block) > 1:
            first = random.index(len(block))
            block = [block[first], block[first - 1]][: 1 + random.index(2)]
        drawn = self.redrawing.apply(self.point, block, afresh)
        reach = self.context.reach
        is_wide = reach.decades > FRONTIER and not self.is_explained
        if block and is_wide and random.uniform() < FRONTIER_SHARE:
            drawn[block[-1]] = reach.frontier(
                block[-1], reach.decades * random.uniform() ** 2
            )
        drawn[block] = self.box.clip(reach.confine(drawn))[block]
        return drawn + self.offsets

    def _judge(self, point: Array, cost: float) -> float:
        """Keep a draw unless it is worse, and return its cost once it is solved."""
        solved = point.copy()
        if self.most < cost < math.inf:
            self.measurements.loudest, self.most = point, cost
        if self.linear:
            vectors = [without_spikes(self.context, each) for each in self.evaluations]
            if any(vector is None for vector in vectors):
                return math.inf
            rows, vectors, self.evaluations = np.array(vectors), [], []
            solved[self.linear], cost = self._solve(point, rows)
        self.redrawing.on_plateau = cost == self.least
        if cost <= self.least and cost < math.inf:
            self.point, self.least = point, cost
            self.measurements.projected = solved, float(cost)
        return cost

    def _solve(self, point: Array, vectors: Array) -> tuple[Array, float]:
        """Return the best values of the linear variables, and the cost to rank by."""
        base, origin = vectors[0], point[self.linear]
        effects = vectors[1:]  # They are made in place, to spare memory.
        effects -= base
        effects /= self.steps[:, None]
        squares = np.einsum("ij,ij->i", effects, effects)
        self._note_changes(squares)
        ridge = np.where(self.varies, RIDGE, LEAST_RIDGE) * squares + (squares == 0)
        values = origin - damped_solution(effects, base, ridge)
        values = np.minimum(np.maximum(values, self.low), self.high)
        shift = values - origin
        if self.positive and (held := (values < 0) & self.varies).any():
            shift = -damped_solution(effects * ~held[:, None], base, ridge)
            shift[self.varies & (shift < 0)] = 0
        rest = base + shift.dot(effects)
        return values, (rest.dot(rest) + ridge.dot(shift * shift)) / 2

    def _note_changes(self, squares: Array) -> None:
        """Note the terms whose shape differs from that in the first draw."""
        if not len(self.first_squares):
            self.first_squares = squares
        else:
            self.changed |= abs(squares - self.first_squares) > STRAIGHT * squares
            self.varies = self.changed

    def spread_out(self) -> bool:
        """Return False, since the points of a draw differ only in linear variables."""
        return False
