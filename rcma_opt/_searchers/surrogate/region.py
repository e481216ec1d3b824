"""The geometry of a trust region, in a box that may have integers."""

import numpy as np
from numpy.typing import ArrayLike

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context

INTEGER_REACH = 1.2  # Steps of each integer that a region holds, however small it is.


class Region:
    """The ellipsoid in which ``|((point - centre) / radii) metric| <= 1``.

    Attributes
    ----------
    variables : numpy.ndarray
        Turns coordinates into offsets, each in units of the region's reach along it.
    """

    def __init__(self, box: Box, centre: Array, radii: Array, metric: Array) -> None:
        self.box, self.centre, self.radii = box, centre, radii
        self.low, self.high = box.reach(centre)  # There may be a pole on a bound.
        steps = INTEGER_REACH * integer_steps(box, centre) / radii
        lengths = np.linalg.norm(metric, axis=1)
        self.metric = metric / np.maximum(steps * lengths, 1)[:, None]
        self.axes = np.linalg.inv(self.metric)
        self.variables = self.axes * np.linalg.norm(self.metric, axis=1)

    def coordinates(self, points: Array) -> Array:
        """Return those in which the region is the unit ball."""
        return ((points - self.centre) / self.radii).dot(self.metric)

    def half_widths(self) -> Array:
        """Return how far each variable alone can move from the centre."""
        return self.radii / np.linalg.norm(self.metric, axis=1)

    def thinness(self, scale: Array) -> float:
        """Return its width over its length in the continuous variables, so scaled."""
        axes = (self.axes * self.radii / scale)[:, self.box.continuous]
        lengths = np.linalg.svd(axes, compute_uv=False)
        return float(lengths[-1] / lengths[0]) if len(lengths) else 1.0

    def moved(self, point: Array, steps: Array) -> Array:
        """Return the valid points nearest to some steps, given in coordinates."""
        points = point + steps.dot(self.axes) * self.radii
        return snap(self.box, points.clip(self.low, self.high))

    def continuous_basis(self) -> Array:
        """Return orthonormal rows that span the steps that move no integer."""
        return np.linalg.qr(self.metric[self.box.continuous].T)[0].T

    def sides(self, point: Array, basis: Array) -> tuple[Array, Array]:
        """Return the bounds within reach, as ``A w <= b`` for steps ``w basis``."""
        moves = basis.dot(self.axes)
        lengths = np.linalg.norm(moves, axis=0) + 1e-300
        normals = (moves / lengths).T
        rooms = np.array([self.high - point, point - self.low])
        rooms = (rooms / self.radii / lengths).ravel()
        return np.concatenate([normals, -normals])[rooms < 1], rooms[rooms < 1]


def integer_steps(box: Box, point: Array) -> Array:
    """Return the distance to each integer's next value, and zero for the others."""
    steps = np.where(box.logarithmic, np.log1p(np.exp(-abs(point))), 1.0)
    return steps * (box.integer_step > 0)


def snap(box: Box, points: Array) -> Array:
    """Return the nearest points of the box whose integers are whole."""
    points, whole = box.clip(points), box.integer_step > 0
    if not whole.any():
        return points
    logs = whole & box.logarithmic
    low, x, high = (
        np.exp(each, out=each.copy(), where=logs)
        for each in (box.low, points, box.high)
    )
    x = np.rint(x).clip(np.ceil(low), np.floor(high))
    return np.where(whole, np.log(x, out=x, where=logs), points)


def farthest(context: Context, taken: ArrayLike) -> Array | None:
    """Return a point of the frame far from all these, or None if none is new."""
    box = context.box
    points = snap(box, context.uniform(20))
    points = points if context.space is None else context.space.canonical(points)
    offsets = (points[:, None] - np.asarray(taken)) / box.width
    gaps = np.linalg.norm(
        np.where(box.unordered, 0.5 * (offsets != 0), offsets), axis=2
    ).min(1)
    return points[np.argmax(gaps)] if max(gaps) > 0 else None
