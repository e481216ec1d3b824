"""New values for single parameters of a fit."""

import math

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._fit.search.scales import FAMILIES, Axis, Scales
from rcma_opt._searchers.genetics.magnitudes import (
    ANY_DECADES,
    DEEP_SHARE,
    MOST_DECADES,
    USUAL_DECADES,
)

# Shares of a fit's new values: those uniform in finite bounds, those that scatter
# around a value of the point, and those that ignore the data's scales.
UNIFORM_SHARE, LIKE_SHARE, BLIND_SHARE = 0.3, 0.4, 0.1
SPOT_SHARE = 0.3  # Among several axes, this share of the draws places a spot.
PLATEAU_SHARE = 0.3  # After values that made no difference, this share has any size.
HINT_SHARE = 0.7  # This share takes the user's value, if a partial guess gives one.
ATTEMPTS = 5  # So many values are drawn to find one inside the bounds.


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
        """Return a value near its last, another variable's, the data or the guess."""
        box, random = self.box, self.random
        source, scatter = random.uniform(), random.uniform() - random.uniform()
        if self.on_plateau and random.uniform() < PLATEAU_SHARE:
            return 10 ** (ANY_DECADES * (2 * source - 1))
        if source < LIKE_SHARE:
            like = i if source < LIKE_SHARE / 2 else random.index(len(point))
            if not (box.logarithmic[like] or (self.afresh and like == i)):
                value, shift = float(point[like]), scatter * random.uniform() ** 2
                if self.scales and (span := self.scales.span_around(value)):
                    return value + shift * span
                return value * 10**shift
        if self.scales is not None and source < 1 - BLIND_SHARE:
            return self.scales.draw(self.family, random)
        guess = 0.0 if box.logarithmic[i] else float(box.guess[i])
        if abs(guess) > 0 and random.uniform() < 0.7:
            return guess * 10 ** (2 * scatter)
        decades = MOST_DECADES if random.uniform() < DEEP_SHARE else USUAL_DECADES + 1
        return (-1 if random.uniform() < 0.25 else 1) * 10 ** (decades * scatter)
