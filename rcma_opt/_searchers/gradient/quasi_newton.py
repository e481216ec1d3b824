# cython: cdivision=False
"""BFGS on the gradient or finite differences, inside the box."""

from math import hypot, inf, nan, sqrt
from typing import Any

from numpy import array
from numpy.linalg import solve

from rcma_opt._core.constants import EPSILON, FULL_MATRIX_LIMIT
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.linalg import Matrix, diagonal, solve_upper
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.descent import CENTRAL, FORWARD, Descent
from rcma_opt._searchers.gradient.inverse_hessian import (
    LEAST_CURVATURE,
    InverseHessian,
    LimitedMemory,
)
from rcma_opt._searchers.gradient.line_search import LineSearch
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.start import Start

LONGEST_TRIAL = 0.5  # The first trial of a line, in the box's units.
# With more variables than this, L-BFGS takes fewer steps, and less time.
FULL_WITH_JAC = 30
# Multiples of a step, for idle workers: at first, and once all have been too long.
SPARE_TRIALS = (1, 2, 0.5, 4, 1.4, 0.2, 10, 0.7, 0.05, 2.8, 0.33, 30)
SHORTER_TRIALS = (1, 0.3, 0.1, 0.01)


class QuasiNewton(Descent):
    """Nocedal and Wright's Algorithm 6.1, with Bertsekas's projection onto bounds."""

    def __init__(self, context: Context, start: Start) -> None:
        Descent.__init__(self, "quasi_newton", context, start)
        self.stays_inside, self.uses_jac = True, self.traits.jac
        most = FULL_WITH_JAC if self.uses_jac else FULL_MATRIX_LIMIT
        self.full = len(self.variables) <= most
        self.inverse: Any = None
        self.last_step: Any = None
        self.slopes = self.speeds  # The gradient, typed for compiled loops.
        # These variables are too near a bound for any step but their own.
        self.apart: list[int] = []
        self.step()

    def open_stencil(self) -> Array | None:
        """Follow the Hessian once it is known, so that no error is magnified."""
        if self.has_jac():
            return self._use_gradient(self.slopes_at(self.x, self.here))
        if not (self.full and len(self.gains) > 1):
            return Descent.open_stencil(self)
        offsets = self.axis_offsets(CENTRAL if self.central else FORWARD)
        directions = self._follow_hessian(offsets)
        opposites = self.opposites(offsets, self.apart) if self.central else None
        return self.measure(Stencil(offsets, directions, opposites))

    def _follow_hessian(self, offsets: list[float]) -> Matrix:
        """Return conjugate directions, and put their lengths in place of `offsets`."""
        rise = 0.03 * sqrt(self.noise) * sqrt(self.predicted_gain)
        length = sqrt(max(rise, 1e-10 * self.predicted_gain, 20 * self.noise))
        pivots = diagonal(self.inverse.factor)
        length *= 10 if self.central else 1
        spans, longest = [], length
        for i, pivot in enumerate(pivots):
            size = float(self.sizes[i])
            span = max(length, 1e3 * EPSILON * size / pivot)
            spans.append(span)
            longest = max(longest, span)
        self.apart = []
        for i, variance in enumerate(diagonal(self.inverse.matrix)):
            if 2 * longest * sqrt(variance) < min(self.room(i, -1), self.room(i, 1)):
                offsets[i] = spans[i]
            else:
                self.apart.append(i)
        return self.inverse.conjugate_directions(self.apart)

    def use_stencil(self, stencil: Stencil) -> Array | None:
        """Find the gradient from the slopes along the stencil's directions."""
        costs: list[float | None] = []
        for evaluation in stencil.evaluations:
            costs.append(evaluation.cost if is_value(evaluation.cost) else None)
        gradient = [slope or 0.0 for slope in stencil.slopes(costs, self.here.cost)]
        if not any(gradient):
            self.level = min(map(abs, stencil.offsets), default=inf) >= FORWARD
        elif stencil.directions is not None and self.apart:
            gradient = solve(stencil.directions, gradient).tolist()
        elif stencil.directions is not None:
            gradient = solve_upper(stencil.directions, gradient)
        return self._use_gradient(array(gradient))

    def _use_gradient(self, gradient: Array) -> Array | None:
        """Learn from it, and open a line along the Newton direction."""
        slopes = gradient
        for i in range(len(slopes)):
            if slopes[i]:
                break
        else:
            self.gradient = gradient
            return self.stall()
        self._learn(gradient, slopes)
        self.gradient, self.slopes, self.last_step = gradient, slopes, None
        self.projected(self.inverse, inf if self.full else self.inverse.scale)
        return self._open_line()

    def use_trials(self, points: Array) -> Array | None:
        """Go on along the line, or move to its best point."""
        line = self.line
        self.spare += max(len(self.lengths) - 2, 0)
        for row, evaluation in enumerate(self.evaluations):
            if not evaluation.lost or len(self.lengths) == 1:
                line.record(self.lengths[row], evaluation.cost, points[row], evaluation)
        if len(line.lengths) == 1:
            return self._try([self.lengths[0]])
        bracketed = len(self.lengths) > 4 and 0 < line.lowest < len(line.lengths) - 1
        if self.has_jac():
            length = line.next_wolfe_length(self.lengths[0], self._slope_at(points[0]))
        else:
            length = 0.0 if bracketed else line.next_length()
        if length > 0:
            return self._try([length] if line.gain else self._around(length))
        if not line.gain:
            return self.stall()
        self.last_step = self.step_to(line.point)
        return self.move(line.point, line.evaluation, self.last_step, line.gain)

    def _slope_at(self, point: Array) -> float:
        """Return the slope of the line at its latest trial, or NaN."""
        jac = self.evaluations[0].jac
        if jac is None:
            return nan
        slopes = jac * self.box.stretch(point) if self.box.warps else jac
        return float(slopes.dot(point - self.x) / self.lengths[0])

    def do_without_jac(self) -> Array | None:
        """Forget the curvature."""
        self.inverse = self.last_step = None
        return Descent.do_without_jac(self)

    def stall(self) -> Array | None:
        """Learn nothing from a step that is lost in the noise."""
        self.last_step = None
        return Descent.stall(self)

    def _learn(self, gradient: Array, slopes: Array) -> None:
        if self.inverse is None:
            kind = InverseHessian if self.full else LimitedMemory
            n = len(gradient)
            self.inverse = kind(
                n, hypot(*gradient.tolist()) / (0.5 * self.initial_step * sqrt(n))
            )
        elif self.last_step is not None:
            step, product, descent = self.last_step, 0.0, 0.0
            for i in range(len(step)):
                product += (slopes[i] - self.slopes[i]) * step[i]
                descent -= self.slopes[i] * step[i]
            if product > LEAST_CURVATURE * abs(descent):
                change, expected = gradient - self.gradient, self.line.length * descent
                self.inverse.update(self.last_step, change, product, expected)

    def _open_line(self) -> Array | None:
        gain, longest, fastest = 0.0, 0.0, 0.0
        for i in range(len(self.speeds)):
            speed = float(self.speeds[i])
            gain -= float(self.slopes[i]) * speed
            if speed:
                room = self.room_above[i] if speed > 0 else self.room_below[i]
                longest = max(longest, float(room) / abs(speed))
                fastest = max(fastest, abs(speed))
        if not 0 < gain < inf:
            return self.stall()
        self.predicted_gain = gain
        self.line = LineSearch(self.here.cost, -gain, longest, self.noise)
        length = min(1.0, longest, LONGEST_TRIAL / fastest)
        if self.gains:
            last_gain = self.gains[len(self.gains) - 1]
            length = min(length, max(4 * last_gain, 100 * self.noise) / gain)
        return self._try(self._around(length, True))

    def _around(self, length: float, longer: bool = False) -> list[float]:
        """Return a length, and more for idle workers."""
        if self.traits.in_flight == 1 or self.has_jac():
            return [length]
        factors = SPARE_TRIALS if longer else SHORTER_TRIALS
        return [length * each for each in factors[: 1 + self.traits.in_flight // 2]]

    def _try(self, lengths: list[float]) -> Array:
        self.lengths, self.can_spare = lengths, len(lengths) > 4
        if len(lengths) == 1:
            return self.within_reach(self.ahead(lengths[0])[None])
        return self.within_reach(array([self.ahead(length) for length in lengths]))
