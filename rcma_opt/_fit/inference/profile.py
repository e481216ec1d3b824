"""Profile-likelihood intervals (Venzon and Moolgavkar 1988; Bates and Watts 1988)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.refit import Refit

MOST_STEPS = 80
MOST_WORK = 12  # For each end, in descents that take all their steps.
# A profile that is still level at the first distance, in the quantity's own sizes, has
# no end. So has one that has not risen to its threshold at the second.
FAR, FARTHEST = 1e3, 1e12
STIFFNESS = 30.0  # How much harder a function is pulled than the data can pull back.
CLOSE = 0.01  # A difference in height that does not count.


class BetterFit(Exception):
    """A profile has led below the fit."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Exhaustion(Exception):
    """The descents have crawled for too long."""


class Step(NamedTuple):
    """The best fit for one target of the quantity."""

    target: float
    value: float  # A function may fall short of its target.
    x: Array
    height: float  # The root of the rise in chi-square, which is 1 at the threshold.


class Profile:
    """Moves a quantity away from its best value, and fits all else again at each step.

    A parameter is held at its target. A function is pulled there by one more residual:
    wherever it comes to rest, no fit with that value of it is better.

    Parameters
    ----------
    index : int or None
        The place of the parameter, if the quantity is one.
    threshold : float
        The rise in chi-square at which the interval ends.
    shift : numpy.ndarray
        Where the error bars put the upper end, as a step from `x`.
    margin : float
        The change of the quantity over that step, or zero if it is unknown.
    """

    def __init__(
        self,
        refit: Refit,
        quantity: Callable[[Array], float],
        index: int | None,
        x: Array,
        threshold: float,
        shift: Array,
        margin: float,
    ) -> None:
        self.refit, self.quantity, self.index = refit, quantity, index
        self.centre = centre = quantity(x)
        self.best, self.chi2 = Step(centre, centre, x, 0.0), refit.chi2(x)
        self.threshold, self.margin = threshold, margin
        self.slope = shift / margin if margin else shift
        self.size = max(abs(centre), margin or 1.0)
        self.sizes = np.where((x == 0) & (shift == 0), 1, np.fmax(abs(x), abs(shift)))
        self.bounds, self.has_given_up = (-math.inf, math.inf), False
        if index is not None:
            self.bounds = refit.parameters[index].limits

    def end(self, side: int) -> float:
        """Return the lower end for -1, or the upper one for 1."""
        self.most = MOST_WORK * (1 + (side > 0))
        try:
            return self._end(side)
        except Exhaustion:
            self.has_given_up = True
            return self.bounds[side > 0]

    def _end(self, side: int) -> float:
        bound, inside, slope = self.bounds[side > 0], self.best, self.slope
        distance = self.margin or CLOSE * (abs(self.centre) or 1.0)
        for count in range(MOST_STEPS):
            if inside.target == bound or distance > FARTHEST * self.size:
                break
            target = self._next_target(inside, side * distance)
            step = self._fit(target, inside, slope)
            if step.height >= 1:
                inside, outside = self._narrow(inside, step, slope)
                if outside.height - 1 < CLOSE or 1 - inside.height < CLOSE:
                    return min(inside, outside, key=lambda s: abs(s.height - 1)).value
                # The profile jumps here, unless the longer step lost the valley.
                step = self._fit(outside.target, inside, slope)
                if step.height >= 1:
                    return bound if step.target == bound else inside.value
            distance = abs(step.target - self.centre)
            # The function cannot reach its target.
            if abs(step.target - step.value) > distance / 5:
                return side * max(side * step.value, side * inside.value)
            # An infinite slope, as of a root at zero, makes the error far too small.
            if self.margin and step.height < CLOSE:
                self.size = max(self.size, min(distance, 1.0))
            is_level = abs(step.height - inside.height) < CLOSE * (1 - step.height)
            if is_level and distance > FAR * self.size:
                break
            moved = step.target - inside.target
            slope = (step.x - inside.x) / moved if moved else slope
            factor = min(max(1.1 / max(step.height, 0.1), 1 + 0.2 * count), 3)
            further = distance * (9 if is_level else factor - 1)
            if self.index is None:  # A function may hide a parameter that runs away.
                before, decades = self._decades(inside.x), self._decades(step.x)
                pace = abs(moved) / max(decades - before, 1e-9)
                if is_level and 10**decades > FAR and decades > before + 0.1:
                    return bound if pace > 3 * CLOSE * distance else step.value
                further = min(further, max(pace, distance / 10))
            inside, distance = step, distance + further
        return bound

    def _decades(self, x: Array) -> float:
        """Return the most decades by which a parameter has grown."""
        return math.log10((abs(x) / self.sizes).max(initial=1.0))

    def _next_target(self, inside: Step, offset: float) -> float:
        """Come down to zero by decades, since many a model has a barrier there."""
        target = min(max(self.centre + offset, self.bounds[0]), self.bounds[1])
        share = inside.target / self.centre if self.centre else 0.0
        if target * self.centre > 0.1 * inside.target * self.centre or share < 1e-9:
            return target
        return inside.target * (0.1 if share > 2e-3 else 1e-3)

    def _narrow(self, inside: Step, outside: Step, slope: Array) -> tuple[Step, Step]:
        """Return the last steps on either side of the threshold."""
        ends = [inside, outside]

        def excess(target: float) -> float:
            step = next((each for each in ends if each.target == target), None)
            step = step or self._fit(target, ends[0], slope)
            ends[step.height >= 1] = step
            return min(step.height, 3.0) - 1

        if (width := abs(outside.target - inside.target)) and outside.height < 3:
            slope = (outside.x - inside.x) / (outside.target - inside.target)
        tolerance = 1e-4 * min(width, self.margin or 1e-4 * width)
        brentq(excess, inside.target, outside.target, xtol=tolerance, disp=False)
        return ends[0], ends[1]

    def _fit(self, target: float, last: Step, slope: Array) -> Step:
        """Descend from the last step or from its extrapolation, whichever is better."""
        refit, index = self.refit, self.index
        if refit.spent > self.most:
            raise Exhaustion
        moved = last.x + slope * (target - last.target)
        starts = np.clip([moved, last.x], *refit.bounds)
        weight = STIFFNESS * math.sqrt(self.threshold) / abs(target - self.centre)

        def pull(x: Array) -> float:
            return weight * (self.quantity(x) - target)

        def cost(x: Array) -> float:
            return np.nan_to_num(refit.chi2(x) + np.square(pull(x)), nan=np.inf)

        if index is not None:
            starts[:, index] = target
        start = min(starts, key=cost)
        if index is not None and refit.chi2(start) == math.inf:
            # The edge of the model's domain may give way to another parameter.
            share = abs(target - last.target) / self.sizes[index]
            steps = np.delete(np.diag(share * self.sizes), index, 0)
            others = [starts[1] + k * step for k in (2, -2, 20, -20) for step in steps]
            start = min(np.clip([start, *others], *refit.bounds), key=cost)
        x = refit.descend(start, index, pull if index is None else None)
        rise = (refit.chi2(x) - self.chi2) / self.threshold
        if rise < -CLOSE / 4:
            raise BetterFit(x)
        return Step(target, self.quantity(x), x, math.sqrt(max(rise, 0.0)))
