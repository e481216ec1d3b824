"""Starts and mutations for variables whose size the bounds do not tell."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array

# Orders of magnitude by which the variables shrink together: usually, and now and then.
USUAL_DECADES, MOST_DECADES = 3.0, 12.0
DEEP_SHARE = 0.15
ANY_DECADES = 40.0  # On each side of 1: the range of quantities in SI units.
OWN_DECADES = 0.6  # The mean by which each variable shrinks on its own.
MUTATION_DECADES = 1.0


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
