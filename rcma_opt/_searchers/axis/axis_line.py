# cython: cdivision=False
"""A global search along one axis (after Baudis and Posik's Brent-STEP, 2015)."""

from bisect import bisect
from math import sqrt

from rcma_opt._core.constants import EPSILON
from rcma_opt._core.state import State

# Depths below a line's best, as shares of its median height:
SOUGHT_DEPTH = 3e-3  # of the dip that STEP looks for,
COARSE_DEPTH = 1e-3  # and of a parabola's, for it to be tried on odd turns too.


class AxisLine(State):
    """The samples of one variable, in order, and at least `finest` apart."""

    def __init__(self, position: float, height: float, width: float, finest: float):
        self.positions, self.heights = [position], [height]
        self.best, self.lowest, self.highest = position, height, height
        self.width = width
        self.finest = max(finest / width, 1e-13)

    def record(self, position: float, height: float) -> bool:
        """Add a sample, and say whether it is a clear gain."""
        place = bisect(self.positions, position)
        self.positions.insert(place, position)
        self.heights.insert(place, height)
        gained = self.lowest - height > 1e-9 * (self.highest - self.lowest)
        if height < self.lowest:
            self.best, self.lowest = position, height
        self.highest = max(self.highest, height)
        return gained

    def has_one_dip(self, error: float) -> bool:
        """Say whether the samples fall to the best and then rise, but for an error."""
        place, heights = self.heights.index(self.lowest), self.heights
        for i in range(1, len(heights)):
            if (heights[i] - heights[i - 1]) * (1 if i <= place else -1) > error:
                return False
        return True

    def next_positions(self, wanted: int) -> list[float]:
        """Return a vertex that promises a new best, and for the rest STEP's choices."""
        count = len(self.heights)
        median = sorted(self.heights)[count // 2] - self.lowest
        needed = COARSE_DEPTH * median
        if count < 8 or count % 2 == 0 or wanted > 1:
            needed = 1e-15 * median + 4 * EPSILON * abs(self.lowest)
        vertex, depth = self._deepest_parabola()
        positions = [vertex] if depth > needed else []
        while len(positions) < wanted:
            middle = self._easiest_middle(SOUGHT_DEPTH * median, positions)
            if positions and middle == self.best:
                break
            positions.append(middle)
        return positions

    def _easiest_middle(self, sought: float, taken: list[float]) -> float:
        """Split the interval in which the gentlest parabola dips below the best."""
        easiest, middle, left, last_root = 0.0, self.best, 0.0, 0.0
        for i, right in enumerate(self.positions):
            height = self.heights[i]
            root = sqrt(height - self.lowest + sought + 1e-300)
            if i and (right - left) / self.width > self.finest:
                ease = (right - left) / self.width / (root + last_root)
                if ease > easiest and left + (right - left) / 2 not in taken:
                    easiest, middle = ease, left + (right - left) / 2
            left, last_root = right, root
        return middle

    def _deepest_parabola(self) -> tuple[float, float]:
        """Return the lowest vertex over three samples, and its depth below the best."""
        positions, heights, vertex, deepest = self.positions, self.heights, 0.0, 0.0
        for i in range(1, len(heights) - 1):
            a, b, c = heights[i - 1], heights[i], heights[i + 1]
            if not a > b < c:
                continue
            x = positions[i]
            before = (x - positions[i - 1]) / self.width
            after = (positions[i + 1] - x) / self.width
            if not (before > 0 and after > 0):
                continue
            left = (b - a) / before
            curvature = ((c - b) / after - left) / (before + after)
            shift = -(left / curvature + before) / 2
            depth = curvature * shift * shift - (b - self.lowest)
            if depth > deepest and abs(shift) > self.finest / 2:
                # In a lopsided bracket parabolas crawl, so cut its long side instead.
                if max(before, after) > 10 * max(min(before, after), abs(shift)):
                    shift = sqrt(before * after) * (1 if after > before else -1)
                vertex, deepest = x + shift * self.width, depth
        return vertex, deepest
