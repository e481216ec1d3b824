"""How far apart the points of a small budget lie, and how many digits they have."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.surrogate.region import farthest

# A new point differs from every other by the first share of some variable's scale, and
# from those of searches that have ended by the second.
GAP, SETTLED_GAP = 3e-4, 0.02
MATTERS = 1e-3  # A gain matters from this share of the way down from the first values.
# Bounds may be careless, so a variable's scale is at most so many times its own size.
# It is at least the second share of its range, since the best value may be zero.
SIZES, LEAST_SCALE = 30, 1e-5
# A step is dialled to one part in so many of its usual length, or finer.
FINENESS = 100
# Past so many numbers the oldest points are forgotten, so that time does not grow.
MOST_NUMBERS = 50_000


class Spacing(State):
    """Keeps each trial apart from all others, and on a grid that a person can dial.

    Attributes
    ----------
    scale : numpy.ndarray
        Each variable's range, or less if a guess says so.
    gap : float
        The share of it that tells two points apart. It shrinks only while shorter
        steps gain something that matters.
    points, lost : numpy.ndarray
        Those that have been tried, and those whose trials were cancelled.
    settled : int
        The first so many `points` are those of searches that have ended.
    """

    def __init__(self, context: Context) -> None:
        self.context, self.scale, self.gap = context, context.box.width, GAP
        self.points = self.lost = np.empty((0, context.box.dimension))
        self.best, self.cost, self.settled = context.incumbent.point, math.inf, 0
        self.first_values: list[float] = []

    def tell(self, point: Array, outcome: Evaluation) -> None:
        """Take note of a point that has been tried."""
        cost, value = outcome.cost, outcome.value
        self.points, first = np.vstack([self.points, point]), self.first_values
        if self.points.size > MOST_NUMBERS:
            self.points, self.settled = self.points[1:], max(self.settled - 1, 0)
        # Infeasible values count, since the first feasible ones may be all but best.
        if is_value(value) and len(first) <= 2 * len(point):
            first[:] = sorted([*first, value])
        if cost < self.cost:
            way = abs(first[(len(first) + 2) // 4] - cost) if is_value(cost) else 0.0
            if self.cost - cost > MATTERS * way:
                step = self._distances(point, self.best[None], self._scale_at(point))[0]
                self.gap, self.settled = min(GAP, step / 10) or self.gap, 0
            self.best, self.cost = point, cost

    def lose(self, point: Array) -> None:
        """Take note of a trial that was cancelled."""
        self.lost = np.vstack([self.lost, point])

    def settle(self) -> None:
        """Keep later searches well away from the points so far, unless they gain."""
        self.settled = len(self.points)

    def is_new(self, point: Array, pending: ArrayLike) -> bool:
        """Say whether a point is worth a trial. Under noise, so is a near repeat."""
        if self.context.traits.is_random or not self.context.box.continuous:
            return True
        others = np.vstack([self.points, np.reshape(pending, (-1, len(point)))])
        to_settled = self._distances(point, others[: self.settled], self.scale)
        to_others = self._distances(point, others, self._scale_at(point))
        return bool((to_settled > SETTLED_GAP).all() and (to_others > self.gap).all())

    def is_among_lost(self, point: Array) -> bool:
        """Say whether two cancelled trials are as near to a point as any other is."""
        if len(self.lost) < 2:
            return False
        to_lost, to_others = (
            np.linalg.norm((each - point) / self.scale, axis=1)
            for each in (self.lost, self.points)
        )
        return bool(np.sort(to_lost)[1] <= to_others.min(initial=math.inf))

    def far_from(self, taken: ArrayLike) -> tuple[Array, None] | None:
        """Propose a point far from these and from all that have been tried."""
        taken = np.reshape(taken, (-1, len(self.scale)))
        others = np.vstack([self.points, taken])
        context = self.context
        point = farthest(context, others) if len(others) else context.uniform(1)[0]
        return None if point is None else (self.dialled(point, self.scale), None)

    def dialled(self, points: Array, lengths: Array, thinness: float = 1.0) -> Array:
        """Round to as few decimals as suit steps of these lengths.

        The grid is no finer than the gap needs, except in a narrow valley, whose width
        is the share `thinness` of its length. No variable lands on a bound, on zero or
        in the middle, where objectives are often singular.
        """
        box, scale = self.context.box, self._scale_at(points)
        logs, finest = box.logarithmic, min(10 * thinness, 1) * self.gap / 3 * scale
        steps = np.clip(lengths / FINENESS, finest, scale / FINENESS / 2)
        with np.errstate(all="ignore"):
            low, x, high = (
                np.where(logs, np.exp(each), each)
                for each in (box.low, points, box.high)
            )
            digits = -np.floor(np.log10(np.where(logs, x * steps, steps)) + 1e-9)
            up, down = 10 ** digits.clip(0), 10 ** (-digits).clip(0)
            counts = np.rint(x * up / down).clip(
                np.floor(low * up / down + 1e-6) + 1,
                np.ceil(high * up / down - 1e-6) - 1,
            )
            is_singular = (counts == 0) | (counts * down / up == low / 2 + high / 2)
            # A value that the best point has exactly, as from a guess, may stay.
            away = np.sign(x * up / down - counts)
            counts += is_singular * np.where(away, away, points != self.best)
            x = counts * down / up
            rounded = np.where(logs, np.log(x), x)
        is_free = (box.integer_step == 0) & (box.low < points) & (points < box.high)
        is_free &= (box.low < rounded) & (rounded < box.high)
        return np.where(is_free, rounded, points)

    def _scale_at(self, points: Array) -> Array:
        box, scale = self.context.box, self.scale
        own = np.clip(SIZES * abs(points), LEAST_SCALE * scale, scale)
        return np.where(box.logarithmic, scale, own)

    def _distances(self, point: Array, others: Array, scale: Array) -> Array:
        """Return the largest shares by which they differ.

        An integer's is 1, unless it has so many values that these are within the gap.
        """
        shares = abs(others - point) / scale
        is_jump = (self.context.box.integer_step > 0) & (shares > self.gap)
        return np.where(is_jump, 1.0, shares).max(axis=1)
