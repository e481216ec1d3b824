"""A trust-region method on quadratic models of the values."""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from rcma_opt._core.evaluation import are_values, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.model import bounded_minimum

MOST_VARIABLES = 40
MOST_POINTS = 160
PATIENCE = 15  # Evaluations without a clear gain, for each variable.
# The region shrinks by this, to the power of one over the variables, at each failure.
SHRINK, GROW = 0.74, 1.6
# A step is good or poor at these ratios of its gain to the predicted one.
GOOD_RATIO, POOR_RATIO = 0.6, 0.1
RESHAPE = 0.04  # The rate at which the region takes the shape of the contours.
# One radius away, a quadratic may miss by this share of the values' change.
MISFIT = 0.005
LINEAR_WEIGHT = 8  # How much more freely the gradient changes than the Hessian.
LEAST_CHANGE = 0.05  # Across the region, as a share of the gap to the best.
LEAST_SIZE = 1e-9  # The search ends when the region has shrunk by this factor.
LEAST_SIGNAL = 15  # The change across the region, in errors of a value.


class TrustRegion(NumericalSearcher):
    """Steps to the minimum of a model of widely spaced points, inside an ellipsoid.

    Where finite differences see only the nearest ripple, it sees the trend. As in
    Powell's NEWUOA, each model's Hessian changes as little as the points allow. They
    are not interpolated, though: each may be missed by the error of its value, and by
    the cube of its distance. The ellipsoid takes the shape of the model's contours.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "trust_region", context, start)
        n, radii = len(start.point), start.step * self.box.unit
        self.axes, self.inverse_axes = np.diag(radii), np.diag(1 / radii)
        self.size = 1.0  # The region's size is relative to the first.
        self.hessian = np.zeros((n, n))  # In the region's own coordinates.
        points, costs = context.history.contents()
        self.known = np.vstack([start.point, points])
        self.known_costs = np.append(self.best_cost, costs)
        self.capacity = min(int(1.6 * (n + 1) * (n + 2) / 2) + 2, MOST_POINTS)
        self.trial: Any = None  # The cost to beat, the gain predicted, and the length.
        self.shrink = SHRINK ** (1 / n)
        self.faint = False
        self.record, self.recorded_at = self.best_cost, 0
        if is_value(self.best_cost):
            self.step()
        else:
            self.finished = True

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Try the model's minimum. After a failure, shrink, and sample the region."""
        if not costs:
            z = (self.known - self.best).dot(self.inverse_axes)
            if ((z * z).sum(axis=1) < 4 * len(self.best)).sum() < self.capacity / 1.5:
                return self._inside(np.concatenate([self.axes, -self.axes]))
            return self._model_step()
        usable = are_values(np.array(costs))
        self.known = np.concatenate([self.known, points[usable]])
        self.known_costs = np.concatenate([self.known_costs, np.array(costs)[usable]])
        trial, self.trial = self.trial, None
        if trial is not None:
            to_beat, predicted, length = trial
            ratio = (to_beat - costs[0]) / predicted
            if ratio > GOOD_RATIO and length > 0.9:
                self._scale(GROW)
            elif not ratio > POOR_RATIO:
                return self._fail()
            elif length < 0.5 and not self.faint:
                self._scale(self.shrink)
        return self._model_step()

    def _model_step(self) -> Array | None:
        gradient, noise = self._fit()
        curvatures, directions = np.linalg.eigh(self.hessian)
        step = bounded_minimum(gradient, curvatures, directions, 1.0)
        batch = self._inside(step.dot(self.axes)[None])
        step = (batch[0] - self.best).dot(self.inverse_axes)
        predicted = -gradient.dot(step) - step.dot(self.hessian).dot(step) / 2
        slope = math.hypot(*gradient)
        self._reshape(curvatures, directions, slope)
        change = slope + abs(curvatures).mean() / 2
        self.faint = change < LEAST_SIGNAL * noise
        if self.best_cost < self.record - 3 * noise:
            self.record, self.recorded_at = self.best_cost, self.spent
        idle = self.spent - self.recorded_at > PATIENCE * (len(step) + 2)
        if (
            idle
            or self.size < LEAST_SIZE
            or self.spent > self.start.budget
            or change < LEAST_CHANGE * self.gap(self.best_cost)
        ):
            self.converged = idle and self.faint
            return None
        if not predicted > 0:
            return self._fail()
        self.trial = self.best_cost, predicted, math.hypot(*step)
        return batch

    def _fail(self) -> Array:
        """Shrink, unless the values' errors would then hide the trend."""
        self._scale(1 / self.shrink if self.faint else self.shrink)
        return self._sample()

    def _fit(self) -> tuple[Array, float]:
        """Update the Hessian, and return the gradient and the error of a value."""
        z = (self.known - self.best).dot(self.inverse_axes)
        squares = (z * z).sum(axis=1)
        near = squares.argsort(kind="stable")[: self.capacity]
        self.known, self.known_costs = self.known[near], self.known_costs[near]
        z, squares, rises = z[near], squares[near], self.known_costs - self.best_cost
        unexplained = rises - (z.dot(self.hessian) * z).sum(axis=1) / 2
        scale = float(np.median(abs(rises) / np.maximum(squares, 1))) or 1.0
        noise = self.traits.roughness.at(self.best_cost)
        errors = (
            noise * np.maximum(abs(self.known_costs / (self.best_cost or 1)), 1) / scale
        )
        products = z.dot(z.T)
        kernel = products * products / 4 + LINEAR_WEIGHT * (1 + products)
        kernel.flat[:: len(z) + 1] += MISFIT**2 * squares**3 + errors**2 + 1e-10
        _, weights, failed = dposv(kernel, unexplained)
        if failed:
            raise np.linalg.LinAlgError
        self.hessian = self.hessian + (z.T * weights).dot(z) / 2
        return LINEAR_WEIGHT * weights.dot(z), noise

    def _scale(self, factor: float) -> None:
        self.axes, self.inverse_axes = self.axes * factor, self.inverse_axes / factor
        self.hessian, self.size = self.hessian * factor**2, self.size * factor

    def _reshape(self, curvatures: Array, directions: Array, slope: float) -> None:
        """Shorten the axes along which the model is steep, at a constant volume."""
        steepness = abs(curvatures) + 0.7 * slope
        logs = np.log(steepness / steepness.max() + 1e-300)
        factors = np.exp(-RESHAPE * (logs - logs.mean()).clip(-3, 3))
        self.axes = (directions * factors).T.dot(self.axes)
        self.inverse_axes = self.inverse_axes.dot(directions / factors)
        self.hessian = np.diag(curvatures * factors**2)

    def _sample(self) -> Array:
        """Return points on the region's edge, where the nearest points say least."""
        z = (self.known - self.best).dot(self.inverse_axes)
        z /= (1 + (z * z).sum(axis=1))[:, None]
        count = min(max(1, self.traits.in_flight // 2), len(self.best))
        steps = self.context.generator.standard_normal((count, len(self.best)))
        steps = np.linalg.solve(z.T.dot(z) + 0.05 * np.eye(len(self.best)), steps.T).T
        steps /= np.sqrt((steps * steps).sum(axis=1))[:, None]
        return self._inside(steps.dot(self.axes))

    def _inside(self, steps: Array) -> Array:
        return (self.best + steps).clip(*self.box.reach(self.best))
