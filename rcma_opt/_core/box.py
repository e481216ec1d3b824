# cython: cdivision=False
"""The region that a strategy searches."""

import math

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.constants import EPSILON
from rcma_opt._core.state import Array, State

# Each variable's bounds, its unit, and the least size that it counts as having. That is
# negative for an unordered one.
Limits = list[tuple[float, float, float, float]]

APPROACH = 0.999  # The share of its way to a bound that one step may cover.
NEAR_ZERO = 1e-30  # A variable below this share of its width counts as zero.
# A variable below this share of its width is too small for the frame to scale it.
SMALL = 0.01
FRAME = 3.0  # How far the frame of an unbounded variable reaches, in its own sizes.
FEW_VARIABLES = 8  # With more, NumPy is quicker than a loop.
MAGNITUDE_UNIT = 4.0  # A long step across magnitudes, as a natural logarithm.


class Box(State):
    """The true bounds, and a finite *frame* that gives samples and steps their scale.

    The frame of a bounded variable is its bounds. That of an unbounded one lies around
    some point, and its missing bound is a number beyond any use.

    Attributes
    ----------
    low, high : numpy.ndarray
        The bounds, of positive distance.
    corner, width : numpy.ndarray
        The frame's lower ends, and its widths.
    guess : numpy.ndarray
        A typical value of each unbounded variable, and NaN for the others.
    unit : numpy.ndarray
        The length of a long step.
    integer_step : numpy.ndarray
        What moves an integer variable to its next value; zero for a continuous one.
    logarithmic : numpy.ndarray of bool
        Which variables are logarithms.
    unordered : numpy.ndarray of bool
        Which integers stand for options that have no order.
    spans_magnitudes : numpy.ndarray of bool
        Which other continuous variables may differ tenfold in size.
    warps : bool
        Whether its coordinates differ from the run's points.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        integer_step: Array | None = None,
        logarithmic: NDArray[np.bool_] | None = None,
        guess: Array | None = None,
        frame: tuple[Array, Array] | None = None,
        unordered: NDArray[np.bool_] | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.dimension = n = len(low)
        self.integer_step = np.zeros(n) if integer_step is None else integer_step
        self.logarithmic = np.zeros(n, bool) if logarithmic is None else logarithmic
        self.guess = np.full(n, np.nan) if guess is None else guess
        self.unordered = np.zeros(n, bool) if unordered is None else unordered
        self.unbounded = ~np.isnan(self.guess)
        self.is_bounded, self.warps = not self.unbounded.any(), False
        self.corner, far_corner = frame or self._frame_around(self.guess)
        self.unit = self.width = far_corner - self.corner
        linear = ~self.logarithmic & (self.integer_step == 0)
        self.spans_magnitudes = linear & (abs(self.clip(0 * low)) < (high - low) / 9)
        self.magnitude_variables = np.flatnonzero(self.spans_magnitudes).tolist()
        self.continuous = np.flatnonzero(self.integer_step == 0).tolist()
        self.list_limits()

    def _frame_around(self, point: Array) -> tuple[Array, Array]:
        sizes = np.where(self.logarithmic, 1.0, np.fmax(abs(point), self.usual_sizes()))
        reach = np.where(self.unbounded, FRAME * sizes, np.inf)
        return np.fmax(point - reach, self.low), np.fmin(point + reach, self.high)

    def usual_sizes(self) -> Array:
        """Return the sizes of the guess, with 1 for a zero."""
        return np.where(self.guess == 0, 1.0, abs(self.guess))

    def around(self, point: Array) -> "Box":
        """Return the box whose unbounded variables are framed around a point."""
        return self if self.is_bounded else self.framed(*self._frame_around(point))

    def framed(self, low: Array, high: Array) -> "Box":
        """Return the same bounds with another frame."""
        kinds = self.integer_step, self.logarithmic, self.guess
        return Box(
            self.low,
            self.high,
            *kinds,
            (self.clip(low), self.clip(high)),
            self.unordered,
        )

    def frame(self) -> "Box":
        """Return the frame as the bounds of a box."""
        return self if self.is_bounded else Box(self.corner, self.corner + self.width)

    def list_limits(self) -> None:
        """Set `limits`, for the loops that work on one variable at a time."""
        columns = (
            self.low,
            self.high,
            self.unit,
            np.where(self.unordered, -1.0, self.logarithmic),
        )
        self.limits: Limits = list(
            zip(*(each.tolist() for each in columns), strict=True)
        )

    def clip(self, points: Array) -> Array:
        """Return the nearest points inside the box."""
        return np.minimum(np.maximum(points, self.low), self.high)

    def from_unit(self, fractions: Array) -> Array:
        """Return the points that lie at these fractions of the frame."""
        return self.clip(self.corner + fractions * self.width)

    def reach(self, origin: Array) -> tuple[Array, Array]:
        """Return the limits of one step, short of the bounds that it is not on."""
        low = self.low + (1 - APPROACH) * (origin - self.low)
        high = self.high - (1 - APPROACH) * (self.high - origin)
        return np.where(low > self.low, low, origin), np.where(
            high < self.high, high, origin
        )

    def has_small_variable(self, point: Array) -> bool:
        """Say whether a variable is too small for its frame to give its scale."""
        variables = point.tolist()
        for variable in self.magnitude_variables:
            x, width = variables[variable], self.limits[variable][2]
            if 0 < abs(x) < SMALL * width:
                return True
        return False

    def small_share(self, point: Array) -> float:
        """Return the share of such variables, but for those that converge to zero."""
        variables, count = point.tolist(), 0
        for variable in self.magnitude_variables:
            x, width = variables[variable], self.limits[variable][2]
            count += EPSILON < abs(x) / width < SMALL
        return count / len(variables)

    def scales(self, point: Array) -> Array:
        """Return the widths or, if most variables are small, ten times their sizes."""
        if self.small_share(point) < 0.5:
            return self.width
        return self.relative_scales(point)

    def relative_scales(self, point: Array) -> Array:
        """Return ten times the sizes, or the widths where those are less."""
        return np.minimum(self.width, 10 * self.sizes(point) + 1e-12 * self.width)

    def sizes(self, point: Array) -> Array:
        """Return the variables' sizes. That of a logarithm is at least 1."""
        return np.maximum(abs(point), self.logarithmic)

    def to_points(self, coordinates: Array) -> Array:
        """Return the points of the run's own box that these coordinates stand for."""
        return coordinates

    def from_points(self, points: Array) -> Array:
        """Undo `to_points`."""
        return points

    def stretch(self, coordinates: Array) -> Array:
        """Return the slope of `to_points` in each variable."""
        return np.ones(self.dimension)


class MagnitudeBox(Box):
    """A box seen through ``asinh(variable / knee)``: a logarithm that can change sign.

    Equal steps there are equal factors in a variable's size, down to its `knee`.
    Integers, logarithms and intervals far from zero stay as they are.
    """

    def __init__(self, box: Box, knee: Array) -> None:
        self.box = box
        self.knee = np.maximum(knee, np.maximum(1e-200 * (box.high - box.low), 1e-300))
        self.warped = box.spans_magnitudes
        self.knees = self.knee.tolist()
        self.low, self.high = self.from_points(np.array([box.low, box.high]))
        frame = box.frame()
        self.corner = self.from_points(frame.low)
        self.width = self.from_points(frame.high) - self.corner
        self.warps = True
        self.unit = np.where(
            self.warped, np.minimum(self.width, MAGNITUDE_UNIT), self.width
        )
        self.dimension, self.continuous = box.dimension, box.continuous
        self.integer_step, self.unordered = box.integer_step, box.unordered
        self.logarithmic = box.logarithmic | self.warped
        self.list_limits()

    def to_points(self, coordinates: Array) -> Array:
        """Return the points that these coordinates stand for."""
        if self.dimension > FEW_VARIABLES:
            sizes = np.sinh(coordinates * self.warped) * self.knee
            return self.box.clip(np.where(self.warped, sizes, coordinates))
        points = coordinates.tolist()
        for point in points if coordinates.ndim > 1 else [points]:
            for variable in self.box.magnitude_variables:
                knee, (low, high, _, _) = (
                    self.knees[variable],
                    self.box.limits[variable],
                )
                x = math.sinh(point[variable])
                point[variable] = min(max(x * knee, low), high)
        return np.array(points)

    def from_points(self, points: Array) -> Array:
        """Return the coordinates of points."""
        return np.where(self.warped, np.arcsinh(points / self.knee), points)

    def stretch(self, coordinates: Array) -> Array:
        """Return the slope of `to_points` in each variable."""
        return np.where(self.warped, np.cosh(coordinates * self.warped) * self.knee, 1)


def off_centre(variable: float, low: float, high: float) -> float:
    """Return a number, moved by a hair if it is zero or the middle of its range."""
    if variable == 0 and low < 0 < high:
        return NEAR_ZERO * high
    return (
        math.nextafter(variable, high)
        if variable == low + (high - low) / 2
        else variable
    )
