"""Starts and mutations for variables whose size the bounds do not tell."""

import math

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._genetics.scales import FAMILIES, Axis, Scales

# Orders of magnitude by which the variables shrink together: usually, and now and then.
USUAL_DECADES, MOST_DECADES = 3.0, 12.0
DEEP_SHARE = 0.15
ANY_DECADES = 40.0  # On each side of 1: the range of quantities in SI units.
OWN_DECADES = 0.6  # The mean by which each variable shrinks on its own.
MUTATION_DECADES = 1.0
# Shares of a fit's new values: those uniform in finite bounds, those that scatter
# around a value of the point, and those that ignore the data's scales.
UNIFORM_SHARE, LIKE_SHARE, BLIND_SHARE = 0.3, 0.4, 0.1
SPOT_SHARE = 0.3  # Among several axes, this share of the draws places a spot.
PLATEAU_SHARE = 0.3  # Those of any size, after values that made no difference.
HINT_SHARE = 0.7  # Those that are the user's guess, if it names only some parameters.
ATTEMPTS = 5  # At a value inside the bounds.


def log_uniform(
    box: Box, points: Array, best: Array, generator: np.random.Generator
) -> Array:
    """Return the points, moved toward zero by orders of magnitude.

    Careless bounds tend to be too wide by a like factor for all variables, or for some.
    Unbounded variables may also grow, or scatter around those of the `best` point.
    """
    depth, deep, partial = generator.random((3, len(points), 1))
    shared = depth * np.where(deep < DEEP_SHARE, MOST_DECADES, USUAL_DECADES)
    spared = (partial < 0.3) & (generator.random(points.shape) < 0.5)
    decades = shared * ~spared + generator.exponential(OWN_DECADES, points.shape)
    anchor = box.clip(np.zeros(box.dimension))
    near = anchor + (points - anchor) * 10.0**-decades
    points = np.where(box.spans_magnitudes & (near != anchor), near, points)
    if box.is_bounded:
        return points
    wide = _of_any_size(box, best, len(points), generator)
    return np.where(box.unbounded & (box.low < wide) & (wide < box.high), wide, points)


def _of_any_size(
    box: Box, best: Array, count: int, generator: np.random.Generator
) -> Array:
    """Return points near the guess or the best in size, or of any size and sign."""
    shape, linear = (count, box.dimension), ~box.logarithmic
    near, guessed, deep, scatter = generator.random((4, count, 1))
    near = near < 0.5
    anchor = box.clip(np.zeros(box.dimension))
    centre = np.where(guessed < 0.5, box.guess, best) - anchor
    shared = generator.normal(0, np.where(deep < DEEP_SHARE, 6.0, 1.5))
    own = generator.normal(
        0, np.where(near, 0.1 + 1.1 * scatter, 0.5 + 2.5 * scatter), shape
    )
    decades = own + shared * ~near
    sizes = np.where(centre == 0, box.usual_sizes(), abs(centre)) * 10.0**decades
    flips = generator.random(shape) < np.where(near & (centre != 0), 0.05, 0.25)
    signs = np.where(flips != (centre < 0), -1.0, 1.0)
    signs = np.where(anchor == box.low, 1.0, np.where(anchor == box.high, -1.0, signs))
    return np.where(
        linear, anchor + signs * sizes, anchor + centre + np.log(10) * decades
    )


def rescaled(point: Array, count: int, generator: np.random.Generator) -> Array:
    """Return copies of a point whose variables have other sizes, and at times signs."""
    shape = count, len(point)
    factors = 10.0 ** generator.normal(0, MUTATION_DECADES, shape)
    return point * np.where(generator.random(shape) < 0.25, -factors, factors)


class Redrawing(State):
    """Gives single variables of a fit new values, for roles of one random family."""

    def __init__(self, box: Box, scales: Scales | None, random: Randomness) -> None:
        self.box, self.scales, self.random = box, scales, random
        self.family = random.index(len(FAMILIES))
        self.on_plateau = False  # Whether its last values made no difference.

    def apply(self, point: Array, variables: list[int], afresh: bool) -> Array:
        """Return a copy of the point, with these variables new and inside the box.

        Unless they are drawn `afresh`, they may stay near their last values.
        """
        point, self.afresh = point.copy(), afresh
        for i in variables:
            point[i] = self._value(point, i)
        axes = self.scales.axes if self.scales else []
        if 1 < len(axes) <= len(variables) and self.random.uniform() < SPOT_SHARE:
            self._place_together(point, sorted(variables), axes)
        return point

    def _place_together(
        self, point: Array, variables: list[int], axes: list[Axis]
    ) -> None:
        """Make neighbouring variables the coordinates of one place among the data."""
        random = self.random
        first = random.index(len(variables) - len(axes) + 1)
        axes = axes[:: 1 if random.uniform() < 0.5 else -1]
        for i, axis in zip(variables[first:], axes, strict=False):
            low, high, _, logarithmic = self.box.limits[i]
            if low < (place := axis.place(random)) < high and not logarithmic:
                point[i] = place

    def _value(self, point: Array, i: int) -> float:
        box, uniform = self.box, self.random.uniform
        low, high, width, logarithmic = box.limits[i]
        if self.scales is not None and i in self.scales.hints:
            hint = self.scales.hints[i]
            if uniform() < HINT_SHARE and (self.afresh or uniform() < HINT_SHARE):
                return math.log(hint) if logarithmic else hint
        for _ in range(ATTEMPTS):
            if not box.unbounded[i] and uniform() < UNIFORM_SHARE:
                break
            value = self._suggested(point, i)
            if logarithmic:
                value = math.log(abs(value) or 1.0)
            if low < value < high and value:
                return value
        return float(box.corner[i]) + width * uniform()

    def _suggested(self, point: Array, i: int) -> float:
        """Return one like its last, another variable's, the data's or the guess."""
        box, random = self.box, self.random
        source, scatter = random.uniform(), random.uniform() - random.uniform()
        if self.on_plateau and random.uniform() < PLATEAU_SHARE:
            return 10 ** (ANY_DECADES * (2 * source - 1))
        if source < LIKE_SHARE:
            like = i if source < LIKE_SHARE / 2 else random.index(len(point))
            if not (box.logarithmic[like] or (self.afresh and like == i)):
                return float(point[like]) * 10 ** (scatter * random.uniform() ** 2)
        if self.scales is not None and source < 1 - BLIND_SHARE:
            return self.scales.draw(self.family, random)
        guess = 0.0 if box.logarithmic[i] else float(box.guess[i])
        if abs(guess) > 0 and random.uniform() < 0.7:
            return guess * 10 ** (2 * scatter)
        decades = MOST_DECADES if random.uniform() < DEEP_SHARE else USUAL_DECADES + 1
        return (-1 if random.uniform() < 0.25 else 1) * 10 ** (decades * scatter)
