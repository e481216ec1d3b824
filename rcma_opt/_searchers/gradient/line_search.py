# cython: cdivision=False
"""A line search: exact if a gradient is dear, and short if each trial brings one."""

from math import inf, nan, sqrt
from typing import Any

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import State

# A line gets so many rounds. Trials that go out together count as one.
MOST_ROUNDS = 10
WORTHWHILE = 0.02  # What another trial must promise, as a share of the gain so far.
SHRINK, GROW = 0.03, 10  # The most that a step changes from one trial to the next.
FLATTER = 0.9  # The share of the first slope that may be left where a step ends.


class LineSearch(State):
    """Parabolic interpolation, until another trial promises little.

    A trial costs one evaluation and a gradient one for each variable, so it pays to be
    far more exact than a search that has gradients for free. The best trial so far has
    this `length`, `gain`, `point` and `evaluation`; its gain is zero if there is none.
    """

    def __init__(self, merit: float, slope: float, longest: float, noise: float):
        self.slope = slope
        self.longest = longest
        self.noise = noise
        self.lengths, self.merits = [0.0], [merit]
        self.slopes = {0.0: slope}  # By length, where they are known.
        self.lowest = 0  # The index of the best.
        self.rounds = 0
        self.length = self.gain = 0.0
        self.point: Any = None
        self.evaluation: Any = None

    def record(
        self, length: float, merit: float, point: Any, evaluation: Evaluation
    ) -> None:
        """Note the outcome of a step of this length."""
        merit = merit if is_value(merit) else inf
        place = len(self.lengths)
        while self.lengths[place - 1] > length:
            place -= 1
        if merit < self.merits[self.lowest]:
            self.length, self.gain = length, self.merits[0] - merit
            self.point, self.evaluation, self.lowest = point, evaluation, place
        elif place <= self.lowest:
            self.lowest += 1
        self.lengths.insert(place, length)
        self.merits.insert(place, merit)

    def next_length(self) -> float:
        """Return the step to try next, or zero if the search is over."""
        index, length = self.lowest, self.length
        self.rounds += 1
        if self.rounds >= MOST_ROUNDS:
            return 0.0
        if index == 0:
            right = self.lengths[1]
            if -self.slope * right <= 4 * self.noise:
                return 0.0
            return max(self._vertex(0)[0], SHRINK * right)
        vertex, predicted = self._vertex(index)
        if index == len(self.lengths) - 1:
            if length >= self.longest or predicted < WORTHWHILE * self.gain:
                return 0.0
            return max(min(vertex, GROW * length, self.longest), 0.0)
        left, right = self.lengths[index - 1], self.lengths[index + 1]
        if self.merits[index + 1] == inf:
            return (length + right) / 2 if right > 1.3 * length else 0.0
        if predicted < WORTHWHILE * self.gain:
            return 0.0
        vertex = max(vertex, left + 0.1 * (length - left))
        return min(vertex, right - 0.1 * (right - length))

    def next_wolfe_length(self, tried: float, slope: float) -> float:
        """Take the slope at the latest trial, and return the next step, or zero.

        It ends at the first gain where the slope has flattened (Wolfe's condition), and
        until then follows cubics: Nocedal and Wright's (3.59).
        """
        self.slopes[tried] = slope
        index, length = self.lowest, self.length
        if index and not self.slopes.get(length, nan) < FLATTER * self.slope:
            return 0.0
        fallback = self.next_length()
        if not fallback:
            return 0.0
        if index == len(self.lengths) - 1:
            vertex = self._cubic_vertex(index - 1)
            vertex = max(vertex, 2 * length) if vertex > length else inf
            return min(vertex, GROW * length, self.longest)
        vertex, width = self._cubic_vertex(index), self.lengths[index + 1] - length
        if not vertex > length:
            return fallback
        return min(max(vertex, length + SHRINK * width), length + 0.7 * width)

    def _cubic_vertex(self, left: int) -> float:
        """Return the minimum of the cubic through a trial and the next, or NaN."""
        a, b = self.lengths[left], self.lengths[left + 1]
        first, second = self.slopes.get(a, nan), self.slopes.get(b, nan)
        secant = (self.merits[left + 1] - self.merits[left]) / (b - a)
        middle = first + second - 3 * secant
        square = middle * middle - first * second
        root = sqrt(square) if square > 0 else nan
        below = second - first + 2 * root
        return b - (b - a) * (second + root - middle) / below if below else nan

    def _vertex(self, index: int) -> tuple[float, float]:
        """Return the minimum of a parabola near a trial, and what it would gain."""
        lengths, merits = self.lengths, self.merits
        first = max(min(index - 1, len(lengths) - 3), 0)
        a, b, fa, fb = (
            lengths[first],
            lengths[first + 1],
            merits[first],
            merits[first + 1],
        )
        secant = (fb - fa) / (b - a)
        if index == 0 or len(lengths) == 2:
            slope = self.slope
            curvature = (secant - slope) / b
        else:
            c, fc = lengths[first + 2], merits[first + 2]
            curvature = ((fc - fb) / (c - b) - secant) / (c - a)
            slope = secant - curvature * (b - a)
        if curvature == inf:
            return 0.0, inf
        if not curvature > 0:
            return inf, inf
        vertex = a - slope / (2 * curvature)
        offset = vertex - lengths[index]
        return vertex, curvature * offset * offset
